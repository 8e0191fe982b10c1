"""Initialise the signals under each possible overlap, choose a model by marginal likelihood, and run the loop."""

import collections
import dataclasses
from collections.abc import Callable, Sequence
from typing import Any, cast

import gpytorch
import torch
from torch import Tensor

from sagpr.auto.initialise.profile import starting_profile
from sagpr.auto.initialise.rounds import Initialisation, InitialSettings
from sagpr.auto.inputs import read
from sagpr.auto.model.profile import TransformedGPProfile
from sagpr.auto.model.rough import RoughAlignment, SharedAnchors
from sagpr.auto.model.signals import ModelClasses, final_signal, naming_conflicts
from sagpr.auto.model.transform import choose_transform
from sagpr.auto.results.fit import SignalFit
from sagpr.auto.results.record import ChannelChoices, Choices, restore_given_units
from sagpr.auto.search.new_signals import PredictiveModel
from sagpr.auto.search.overlap import Overlap, best_initialisation, check_overlap
from sagpr.auto.standard import StandardSignal
from sagpr.auto.warnings import announce, fit_warnings
from sagpr.emissions.base import Emission
from sagpr.inference import windows
from sagpr.loop import Fit, align_and_rebuild
from sagpr.profiles.base import Profile
from sagpr.profiles.gaussian_process import GaussianProcessProfile, resolved
from sagpr.profiles.several import joined
from sagpr.runtime.threads import one_thread
from sagpr.runtime.workers import Workers
from sagpr.settings import LoopSettings, ProfileSettings, SamplerSettings
from sagpr.transitions.base import Transition
from sagpr.transitions.gamma import GammaTransition

# The initialisation has done most of the learning, so the loop needs few rounds unless the signals are free of noise.
SAMPLER = SamplerSettings(learning_draws=30, max_iterations=1)
LOOP = LoopSettings(min_rounds=2, max_rounds=20)
# Draws behind a leave-one-out profile. Its Monte Carlo error matters most when it is built from one signal.
_FOLD_PATHS, _FEWEST_FOLD_DRAWS = 300, 8


def align_signals(
    signals: Any,
    profile: ProfileSettings | Callable[[tuple[float, float]], Profile] | None = None,
    sampler: SamplerSettings | None = None,
    loop: LoopSettings | None = None,
    *,
    overlap: Overlap = "auto",
    errors: Any = None,
    weights: Any = None,
    anchors: Any = None,
    kernel: gpytorch.kernels.Kernel | None = None,
    mean: gpytorch.means.Mean | None = None,
    transition: Callable[[float], Transition] = GammaTransition,
    emission: Callable[[Tensor, Tensor], Emission] | None = None,
    seed: int = 0,
    workers: Workers | None = None,
    device: str = "cpu",
) -> SignalFit:
    """Align signals, and build their profile.

    The signals may differ in origin, length and units, and may overlap in part. The first one sets the latent axis:
    it starts on [-1, 1]. Each signal's `emission.shift` and `emission.scale` turn the profile into its own units.
    A signal that fits badly, or that has several placements, draws a warning.

    Args:
        signals: By name, each a pair (positions, values); or a list, a 2-D array or a DataFrame. Values with several
            columns are channels, which share the signal's alignment and each have a profile. NaN and masked values
            are gaps. Positions may be in any order, and may repeat; the result has them sorted.
        profile: Settings of the GP profile, whose default here is the `auto` kernel; or your own class, which is
            called with the bounds of the latent axis.
        sampler: How each signal is aligned. The default here has 30 learning draws, and one iteration of EM.
        loop: When to stop. The default here is 2 to 20 rounds.
        overlap: `same` if the signals cover about the same range, `partial` if they may lie anywhere along each
            other, or `auto` to choose by marginal likelihood.
        errors: By signal, a known σ of each value, or one for all. The profile learns what noise there is besides.
        weights: By signal, how many observations each value counts as. One with a weight of 0 is left out.
        anchors: {landmark: {signal: position}}, for places that are known to belong together. A position may be a
            pair (position, σ); by default σ is a tenth of the signal's median step.
        kernel: Any GPyTorch kernel on the latent axis, for values that are standardised and transformed.
        mean: Any GPyTorch mean, likewise.
        transition: Called with a signal's average rate, in latent units per unit of position.
        emission: Called with a channel's positions, counted from the signal's first, and its values. By default,
            Student-t residuals that are AR(1), or independent under a `HiddenRateTransition`.
        seed: The same seed gives the same result on the CPU of one kind of machine, with the same libraries.
        workers: Where it runs. By default, in this process.
        device: The torch device to compute on.

    Raises:
        ValueError: If there are fewer than two signals, or one cannot be read, with the cause.
    """
    check_overlap(overlap)
    data, notes = read(signals, errors, weights, anchors)
    sampler, loop, workers = sampler or SAMPLER, loop or LOOP, workers or Workers()
    classes = ModelClasses(transition, emission, transition is not GammaTransition, own_profile=callable(profile))
    profile_class = profile if callable(profile) else None
    settings = profile if isinstance(profile, ProfileSettings) else ProfileSettings(kernel="auto")
    if profile_class and (kernel is not None or mean is not None):
        raise ValueError("a kernel or a mean is for the Gaussian process, not for a profile of your own")
    resolved(settings, kernel, mean)
    keys = _checked_channels(data, classes)
    with one_thread(), naming_conflicts(data):
        transforms = {key: choose_transform([s.channels[key] for s in data if key in s.channels]) for key in keys}
        given = InitialSettings(transforms, settings, seed, device, kernel, mean, profile_class)
        initial = best_initialisation(data, overlap, keys[0], given, workers)
        built = [final_signal(rough, initial.shared, classes, sampler).to(device) for rough in initial.alignments]
        start = joined({key: starting_profile(key, initial, built, classes, given) for key in keys})
        for signal, each in zip(built, data, strict=True):
            if each.anchors:
                windows.feasible(signal, start)
    draws = max(_FEWEST_FOLD_DRAWS, min(sampler.draws, _FOLD_PATHS) // (len(data) - 1) ** 2) * classes.transformed
    fit = align_and_rebuild(built, start, sampler, loop, seed=seed, workers=workers, leave_out=draws)
    notes += [f"The result lacks a signal: {failure}." for failure in fit.failures.values()]
    notes += fit_warnings(fit.alignments, initial.alignments, initial.shared.landmarks, initial.unexplained)
    announce(notes)
    return _result(fit, initial, classes, kernel is not None, notes)


def _checked_channels(signals: Sequence[StandardSignal], classes: ModelClasses) -> list[str]:
    """The names of the signals' channels, starting with one that every signal has.

    It refuses input with no such channel, a channel in only one signal, or errors that a user's emission would ignore.
    """
    if len(signals) < 2:
        raise ValueError(f"it takes at least two signals to align, not {len(signals)}")
    for data in signals:
        classes.check(data)
    counts = collections.Counter(name for data in signals for name in data.channels)
    if lonely := [name for name, count in counts.items() if count < 2]:
        raise ValueError(f"only one signal has the channel {lonely[0]!r}, so there is nothing to compare it with")
    if max(counts.values()) < len(signals):
        raise ValueError(f"one of the channels {list(counts)} must have values in every signal")
    return sorted(counts, key=lambda name: counts[name] < len(signals))


def _result(fit: Fit, initial: Initialisation, classes: ModelClasses, own_kernel: bool, notes: list[str]) -> SignalFit:
    """The loop's `fit` as a `SignalFit`: in the user's units, with the chosen model and the warnings in `notes`."""
    aligned = {rough.data.name: rough for rough in initial.alignments if rough.data.name in fit.alignments}
    if not aligned:
        raise next(iter(fit.failures.values()))
    final = [RoughAlignment(rough.data, fit.alignments[name].draws.cpu().numpy()) for name, rough in aligned.items()]
    records = {name: restore_given_units(fit.alignments[name], rough.data, classes) for name, rough in aligned.items()}
    tables, units, channels = dict(initial.tables), {}, {}
    for key in tables:
        part, first = fit.profile.for_channel(key), next(rough for rough in initial.alignments if key in rough.units)
        units[key], correlation = first.data.channels[key].given_units(first.units[key]), 0.0
        if classes.transformed:
            tables[key] = cast(TransformedGPProfile, part).posterior_predictive()
            units[key] = next(each[key].units for each in records.values() if key in each)
            correlation = float(tables[key].correlation_over(torch.tensor(first.step, device=tables[key].grid.device)))
        ours = None if classes.own_profile else cast(GaussianProcessProfile, part)
        channels[key] = ChannelChoices(
            ours.settings.kernel if ours and not own_kernel else "own",
            ours.spacing if ours else None,
            "asinh" if classes.transformed and not tables[key].transform.is_linear else "none",
            round(correlation, 2),
        )
    shared = dataclasses.replace(initial.shared, ends=SharedAnchors.of(final, bool(initial.shared.ends)).ends)
    return SignalFit(
        **vars(fit),
        choices=Choices("same" if shared.ends else "partial", not initial.alignments[0].own_units, channels),
        warnings=tuple(notes),
        _records=records,
        _predictive=PredictiveModel(tables, shared, final[0].rate, units, initial.unexplained),
        _classes=classes,
    )
