"""Align plain signals: sketch them under each hypothesis, choose a model by evidence, and run the paper's loop."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any

import gpytorch
import torch
from torch import Tensor

from sagpr.auto import doubts
from sagpr.auto.inputs import read
from sagpr.auto.overlap import Overlap, check_overlap, decide
from sagpr.auto.profile import PlainProfile
from sagpr.auto.results.fit import SignalFit
from sagpr.auto.results.record import ChannelChoices, Choices, Frame
from sagpr.auto.results.units import in_given_units
from sagpr.auto.series import Series
from sagpr.auto.sketch import Setup, Sketch, ties_of
from sagpr.auto.start import Classes, Start, naming_conflicts, ready
from sagpr.auto.starting_profile import Wishes, starting_profile
from sagpr.auto.transform import choose_transform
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

# The sketch has done most of the learning, so the loop needs few rounds unless the signals are free of noise.
SAMPLER = SamplerSettings(learning_draws=30, max_iterations=1)
LOOP = LoopSettings(min_rounds=2, max_rounds=20)
# Draws behind the profile of the others. Its Monte Carlo error matters most when that is one signal's.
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
            other, or `auto` to let the evidence choose.
        errors: By signal, a known σ of each value, or one for all. The profile learns what noise there is besides.
        weights: By signal, how many observations each value counts as. One with a weight of 0 is left out.
        anchors: {landmark: {signal: position}}, for places that are known to belong together. A position may be a
            pair (position, σ); by default σ is a tenth of the signal's median step.
        kernel: Any GPyTorch kernel on the latent axis, for values that are standardised and transformed.
        mean: Any GPyTorch mean, likewise.
        transition: Called with a signal's average rate, in latent units per unit of position.
        emission: Called with a channel's positions, counted from the signal's first, and its values. By default,
            Student-t residuals that are correlated along the signal.
        seed: The same seed gives the same result on the CPU of one kind of machine, with the same libraries.
        workers: Where it runs. By default, in this process.
        device: The torch device to compute on.

    Raises:
        ValueError: If there are fewer than two signals, or one cannot be read, with the cause.
    """
    check_overlap(overlap)
    series, notes = read(signals, errors, weights, anchors)
    classes, workers = Classes(transition, emission, own_profile=callable(profile)), workers or Workers()
    settings = profile if isinstance(profile, ProfileSettings) else ProfileSettings(kernel="auto")
    wishes = Wishes(settings, profile if callable(profile) else None, kernel, mean)
    channels = _check(series, classes, wishes)
    with one_thread(), naming_conflicts(series):
        transforms = {key: choose_transform([s.channels[key] for s in series if key in s.channels]) for key in channels}
        verdict = decide(series, overlap, channels[0], Setup(transforms, settings, seed, device), workers)
        sketch = verdict.sketch
        models = [ready(start, sketch.ties, classes).to(device) for start in sketch.starts]
        start = joined({key: starting_profile(key, sketch, models, classes, wishes, seed) for key in transforms})
        for model, each in zip(models, series, strict=True):
            if each.anchors:
                windows.feasible(model, start)
    sampler, loop = sampler or SAMPLER, loop or LOOP
    draws = max(_FEWEST_FOLD_DRAWS, min(sampler.draws, _FOLD_PATHS) // (len(series) - 1) ** 2) * classes.linked
    fit = align_and_rebuild(models, start, sampler, loop, seed=seed, workers=workers, leave_out=draws)
    notes += [f"The result lacks a signal: {failure}." for failure in fit.failures.values()]
    notes += doubts.of_matches(sketch.matches, sketch.unexplained) + doubts.of_rivals(verdict.rivalled)
    notes += doubts.of_anchors(fit.alignments, series, sketch.ties.landmarks) + doubts.of_modes(fit.alignments, series)
    doubts.announce(notes)
    return _result(fit, sketch, classes, wishes, notes)


def _check(series: Sequence[Series], classes: Classes, wishes: Wishes) -> list[str]:
    """The names of the channels. Every signal has the first, which it is placed by."""
    if len(series) < 2:
        raise ValueError(f"it takes at least two signals to align, not {len(series)}")
    if wishes.own and (wishes.kernel is not None or wishes.mean is not None):
        raise ValueError("a kernel or a mean is for the Gaussian process, not for a profile of your own")
    resolved(wishes.settings, wishes.kernel, wishes.mean)
    counts: dict[str, int] = {}
    for each in series:
        classes.check(each)
        counts |= {name: counts.get(name, 0) + 1 for name in each.channels}
    if lonely := [name for name, count in counts.items() if count < 2]:
        raise ValueError(f"only one signal has the channel {lonely[0]!r}, so there is nothing to compare it with")
    if max(counts.values()) < len(series):
        raise ValueError(f"one of the channels {list(counts)} must have values in every signal")
    return sorted(counts, key=lambda name: counts[name] < len(series))


def _result(fit: Fit, sketch: Sketch, classes: Classes, wishes: Wishes, notes: list[str]) -> SignalFit:
    aligned = [start for start in sketch.starts if start.series.name in fit.alignments]
    if not aligned:
        raise next(iter(fit.failures.values()))
    final = [Start(each.series, fit.alignments[each.series.name].draws.cpu().numpy()) for each in aligned]
    tracks = {s.series.name: in_given_units(fit.alignments[s.series.name], s.series, classes) for s in aligned}
    patterns, units, channels = {}, {}, {}
    for key, pattern in sketch.patterns.items():
        part, first = fit.profile.for_channel(key), next(start for start in sketch.starts if key in start.units)
        own, (shift, scale) = first.series.channels[key], first.units[key]
        units[key], correlation = (own.centre + own.spread * shift, own.spread * scale), 0.0
        if isinstance(part, PlainProfile):
            pattern, track = part.for_newcomers(), next(each[key] for each in tracks.values() if key in each)
            units[key] = track.shift, track.scale
            correlation = float(pattern.correlation_over(torch.tensor(first.step, device=pattern.grid.device)))
        ours = part if isinstance(part, GaussianProcessProfile) and not wishes.own else None
        channels[key] = ChannelChoices(
            ours.settings.kernel if ours and wishes.kernel is None else "own",
            ours.spacing if ours else None,
            "asinh" if classes.linked and not pattern.transform.straight else "none",
            round(correlation, 2),
        )
        patterns[key] = pattern
    ties = dataclasses.replace(ties_of(final, bool(sketch.ties.ends)), landmarks=sketch.ties.landmarks)
    return SignalFit(
        **{field.name: getattr(fit, field.name) for field in dataclasses.fields(fit)},
        choices=Choices("same" if ties.ends else "partial", not aligned[0].own_units, channels),
        warnings=tuple(notes),
        _tracks=tracks,
        _frame=Frame(patterns, ties, final[0].length / final[0].series.span, units, sketch.unexplained),
        _classes=classes,
    )
