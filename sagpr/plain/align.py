"""Align plain signals: place each on the first, then run the paper's loop with the model of its toy examples."""

import dataclasses
import functools
import warnings
from collections.abc import Callable, Mapping, Sequence

import numpy as np
import torch
from torch import Tensor

from sagpr.emissions.base import Emission
from sagpr.emissions.student import StudentEmission
from sagpr.loop import Fit, align_and_rebuild
from sagpr.plain.placement import Placement, place
from sagpr.plain.series import Series
from sagpr.profiles.base import Profile
from sagpr.profiles.gaussian_process import GaussianProcessProfile
from sagpr.profiles.table import TableProfile
from sagpr.settings import LoopSettings, ProfileSettings, SamplerSettings
from sagpr.signal import Signal
from sagpr.tensors import Values, as_float64, one_thread, seeded
from sagpr.transitions.base import Transition
from sagpr.transitions.gamma import GammaTransition
from sagpr.workers import Workers

# Room at each end of the latent axis, as a share of the range that the placed signals cover.
_MARGIN = 0.1
_FEWEST_INDUCING, _MOST_INDUCING, _INDUCING_PER_WAVE = 30, 300, 1.2
_SETTLING_STEPS = 8
# Warping alone can gain up to about this much log evidence between unrelated signals.
_CLEAR = 10.0

_Placed = Sequence[tuple[Series, Placement]]


def align_signals(
    signals: Mapping[str, tuple[Values, Values]],
    profile: ProfileSettings | Callable[[tuple[float, float]], Profile] | None = None,
    sampler: SamplerSettings | None = None,
    loop: LoopSettings | None = None,
    *,
    transition: Callable[[float], Transition] = GammaTransition,
    emission: Callable[[Tensor, Tensor], Emission] | None = None,
    seed: int = 0,
    workers: Workers | None = None,
    device: str = "cpu",
) -> Fit:
    """Align signals that are each a pair (positions, values), and build their profile.

    The signals may differ in origin, length and units, and may overlap in part. The first one sets the latent axis:
    it starts on [-1, 1]. Each signal's `emission.shift` and `emission.scale` turn the profile into its own units.
    A signal that matches none of the others clearly draws a warning.

    Args:
        signals: By name. Positions may be in any order, and may repeat; the result has them sorted.
        profile: Settings of the GP profile, whose default here is the `matern52` kernel; or your own class, which is
            called with the bounds of the latent axis.
        sampler: How each signal is aligned. The default here has 40 learning draws.
        loop: When to stop. The default here allows 20 rounds, since signals without noise settle slowly.
        transition: Called with a signal's average rate, in latent units per unit of position.
        emission: Called with a signal's positions, counted from its first, and its values. By default, Student-t.
        seed: The same seed gives the same result, wherever the work runs.
        workers: Where it runs. By default, in this process.
        device: The torch device to compute on.

    Raises:
        ValueError: If there are fewer than two signals, or one is too short, constant or not finite.
    """
    if len(signals) < 2:
        raise ValueError(f"it takes at least two signals to align, not {len(signals)}")
    series, workers = [Series.of(name, *pair) for name, pair in signals.items()], workers or Workers()
    settings = profile if isinstance(profile, ProfileSettings) else ProfileSettings(kernel="matern52")
    with one_thread():
        placed = _place_all(series, settings, seed, workers, device)
        models = [_signal(*pair, transition, emission).to(device) for pair in placed]
        bounds = _range(placed, _MARGIN)
        start = profile(bounds) if callable(profile) else _gaussian_process(placed, bounds, settings)
        _settle(start.double().to(device), placed, models, seed)
    sampler, loop = sampler or SamplerSettings(learning_draws=40), loop or LoopSettings(max_rounds=20)
    fit = align_and_rebuild(models, start, sampler, loop, seed=seed, workers=workers)
    for each in series:
        if each.name in fit.alignments:
            _restore_units(fit.alignments[each.name].signal, each, standardised=emission is None)
    return fit


def _place_all(series: list[Series], settings: ProfileSettings, seed: int, workers: Workers, device: str) -> _Placed:
    """Grow a profile from the first signal. One that matches it poorly waits until the others have extended it."""
    first, *waiting = series
    placements = {first.name: Placement(2 * first.positions / first.span - 1, 0.0, 1.0, False)}
    while True:
        placed = [(each, placements[each.name]) for each in series if each.name in placements]
        if not waiting:
            return placed
        profile = _gaussian_process(placed, _range(placed, 0.0), settings).to(device)
        _settle(profile, placed, [_signal(*pair, GammaTransition, None).to(device) for pair in placed], seed)
        found = workers.map([functools.partial(place, each, first, profile, seed) for each in waiting], "Placing")
        best = max(at.gain for at in found)
        placements |= {each.name: at for each, at in zip(waiting, found, strict=True) if at.gain >= best / 3}
        if doubtful := [
            repr(each.name) for each, at in zip(waiting, found, strict=True) if best / 3 <= at.gain < _CLEAR
        ]:
            message = (
                f"Nothing in {', '.join(doubtful)} clearly matches the other signals, so check where it is placed."
            )
            warnings.warn(message, stacklevel=3)
        waiting = [each for each in waiting if each.name not in placements]


def _range(placed: _Placed, margin: float) -> tuple[float, float]:
    low, high = min(at.path[0] for _, at in placed), max(at.path[-1] for _, at in placed)
    return low - margin * (high - low), high + margin * (high - low)


def _gaussian_process(
    placed: _Placed, bounds: tuple[float, float], settings: ProfileSettings
) -> GaussianProcessProfile:
    """A GP with inducing points close enough for the finest detail of any signal."""
    width = bounds[1] - bounds[0]
    spacing = min(float(np.ptp(at.path)) / each.waves for each, at in placed) / _INDUCING_PER_WAVE
    if settings.kernel == "ou" and settings.solver != "gpytorch":
        spacing /= 2  # Straight lines join these inducing points, and more of them cost next to nothing.
    else:
        spacing = max(spacing, width / _MOST_INDUCING)
    spacing = settings.inducing_spacing or min(spacing, width / _FEWEST_INDUCING)
    settings = dataclasses.replace(settings, inducing_spacing=float(spacing))
    return GaussianProcessProfile(TableProfile(bounds, 0.0, 1.0), settings, keep_initial=False)


def _signal(
    series: Series,
    at: Placement,
    transition: Callable[[float], Transition],
    emission: Callable[[Tensor, Tensor], Emission] | None,
) -> Signal:
    positions, length = as_float64(series.positions), float(np.ptp(at.path))
    if emission is None:
        channel: Emission = StudentEmission(
            positions, series.values, shift=at.shift, scale=at.scale, learn_scale=at.free_scale, prior=False
        )
    else:
        channel = emission(positions, as_float64(series.given[1]))
    signal = Signal(series.name, transition(length / series.span), channel)
    path = np.interp(signal.positions.numpy(), series.positions, at.path)
    signal.search = as_float64(path + np.array([[-0.1], [0.1]]) * length)
    return signal


def _settle(profile: Profile, placed: _Placed, signals: Sequence[Signal], seed: int) -> None:
    """Fit the profile to the placed paths. A GP's noise falls only gradually, so that takes several steps."""
    values = torch.cat([signal.emission.standardised() for signal in signals])
    latent = as_float64(np.concatenate([at.path for _, at in placed])).to(values.device)[None]
    if isinstance(profile, GaussianProcessProfile) and not len(profile.noise):
        # From a long length scale, the tuning can settle on calling the whole signal noise.
        length = 10 if profile.settings.kernel == "ou" else 2
        profile.prior.assign(values.mean(), values.var(), values.new_tensor(length * profile.spacing))
        profile.noise = torch.full_like(profile.grid, 0.03)
        profile.rescale(float(values.mean()), float(values.std()))
    generator, before = seeded(seed, "settle", device=values.device), torch.inf
    for _ in range(_SETTLING_STEPS):
        profile.m_step(latent, values, generator, Workers())
        with torch.no_grad():
            level = float(profile.moments(latent)[1].log().mean())
        if level > before - 0.2:
            return
        before = level


@torch.no_grad()
def _restore_units(signal: Signal, series: Series, standardised: bool) -> None:
    channel = signal.emission
    positions, values = as_float64(series.given).to(signal.positions.device)
    signal.positions = positions[torch.searchsorted(channel.positions, signal.positions)]
    channel.positions = positions[torch.searchsorted(channel.positions, channel.positions)]
    if standardised and isinstance(channel, StudentEmission):
        channel.values = values
        channel.shift.mul_(series.spread).add_(series.centre)
        channel.log_scale.add_(np.log(series.spread))
