"""Find where on a profile a signal belongs, when its overlap, its rate, its shift and its scale are all unknown.

A few starts come from natural guesses and from rigid matches. They race by evidence, while a blur on the profile is
taken away. Beyond the profile's ends a signal is scored by how well it predicts itself, so that it gains nothing by
squeezing into a stretch that it does not match.
"""

import math
from dataclasses import dataclass

import numpy as np
import scipy.ndimage
import torch
from numpy.typing import NDArray
from torch import Tensor, nn

from sagpr.em import expectation_maximisation
from sagpr.emissions.base import Emission
from sagpr.emissions.student import student_log_prob
from sagpr.plain.series import Array, Series
from sagpr.profiles.base import Profile
from sagpr.profiles.table import TableProfile
from sagpr.settings import SamplerSettings
from sagpr.signal import Signal
from sagpr.tensors import as_float64, seeded
from sagpr.transitions.gamma import GammaTransition

# Each heat's blur, as a share of the signal's standard deviation, and how many starts run in it.
_HEATS = ((0.2, 11), (0.08, 4), (0.03, 2), (0.01, 2))
# In log evidence: how far behind the best a start is dropped, and the least gain that counts as a match.
_HOPELESS, _CONVINCING = 30.0, 3.0
_FEWEST_POINTS, _POINTS_PER_WAVE = 100, 5
_STRETCHES = 2.0 ** np.linspace(-3, 3, 49)
_OFFSETS, _MOST_COMPARISONS = 200, 1_000_000
# Overlaps below this share of the shorter of signal and profile cannot be told from chance.
_LEAST_OVERLAP = 0.15


@dataclass(frozen=True, eq=False)
class Placement:
    """Where a signal lies, and how its standard values follow from the profile: `scale` × profile + `shift`.

    Attributes:
        path: [M]: the latent value of each observation.
        free_scale: Whether its values have a scale of their own, and not the first signal's.
        gain: The log evidence over that of lying beyond the profile altogether; 0 for a mere guess.
    """

    path: Array
    shift: float
    scale: float
    free_scale: bool
    gain: float = 0.0


class _Overlap(Emission):
    """Each row is a value, its log density beyond the profile's ends, and the least variance that it can have."""

    def __init__(self, positions: Array, rows: Array, start: Placement) -> None:
        super().__init__(positions, rows)
        self.shift = nn.Parameter(as_float64(start.shift))
        self.log_scale = nn.Parameter(as_float64(math.log(start.scale)), start.free_scale)
        self.blur = 0.0

    def log_prior(self) -> Tensor | float:
        """Both sides are standardised, so a free scale is near 1. It is one more parameter, and pays for that."""
        return -2 * self.log_scale**2 - math.log(len(self.values)) if self.log_scale.requires_grad else 0.0

    def log_prob(self, values: Tensor, latent: Tensor, profile: Profile) -> Tensor:
        return self.cell_log_prob(values, latent, None, profile)

    def cell_log_prob(self, values: Tensor, latent: Tensor, width: Tensor | None, profile: Profile) -> Tensor:
        value, beyond, least = values.T
        mean, variance = profile.moments(latent) if width is None else profile.cell_moments(latent, width)
        scale = self.log_scale.exp()
        variance = (scale**2 * variance).maximum(least) + self.blur**2
        within = student_log_prob(value - self.shift - scale * mean, variance, 3.0, 2.0)
        return torch.where((latent >= profile.bounds[0]) & (latent <= profile.bounds[1]), within, beyond)


def _beyond(values: Array, blur: float) -> Array:
    """The mean log density of a guess twice as far off as the previous value is, or of the mean if that is better."""
    steps = scipy.ndimage.uniform_filter1d(np.diff(values, prepend=values[1]) ** 2, 11)
    return -0.5 * np.log(2 * math.pi * math.e * np.minimum(4 * (steps + blur**2), np.maximum(steps / 2, 1.0)))


def _rigid_matches(
    series: Series, rows: NDArray[np.intp], profile: TableProfile, rates: Array, scale: float
) -> list[Placement]:
    """The best two straight paths at the given `scale`, and the best two at any."""
    low, high = profile.bounds
    grid, curve = profile.grid.cpu().numpy(), profile.mean.cpu().numpy()
    x, y = series.positions[rows], series.values[rows]
    offsets = min(max(_OFFSETS, 4 * series.waves), _MOST_COMPARISONS // len(x))
    found: dict[bool, list[Placement]] = {False: [], True: []}
    for rate in rates:
        length = rate * series.span
        least = min(length, high - low) / 4
        firsts = np.linspace(low + least - length, high - least, offsets)
        latent = firsts[:, None] + rate * x
        inside = (latent >= low) & (latent <= high)
        count, mean = inside.sum(1).clip(min=1), np.interp(latent, grid, curve)
        weights = inside / count[:, None]
        mean_f, mean_y = (weights * mean).sum(1), weights @ y
        var_f, var_y = (weights * mean**2).sum(1) - mean_f**2 + 1e-12, weights @ y**2 - mean_y**2 + 1e-12
        covariance = (weights * mean) @ y - mean_f * mean_y
        for free, scales in ((False, np.full(offsets, scale)), (True, np.sqrt(var_y / var_f))):
            unexplained = (var_y - 2 * scales * covariance + scales**2 * var_f) / var_y
            gain = -count * np.log(unexplained.clip(min=0) + 0.01)
            best = gain.argmax()
            shift = mean_y[best] - scales[best] * mean_f[best]
            found[free].append(Placement(firsts[best] + rate * series.positions, shift, scales[best], free, gain[best]))
    return [
        match for matches in found.values() for match in _distinct(sorted(matches, key=lambda m: -m.gain), 0.25)[:2]
    ]


def _distinct(placements: list[Placement], share: float) -> list[Placement]:
    """Without those that have an earlier one's kind and nearly its shift, and its path to this share of its length."""
    kept: list[Placement] = []
    for new in placements:
        if not any(
            old.free_scale == new.free_scale
            and abs(old.shift - new.shift) < 2 * share
            and np.abs(old.path - new.path).max() < share * np.ptp(old.path)
            for old in kept
        ):
            kept.append(new)
    return kept


def _overlap(at: Placement, profile: Profile) -> float:
    return float(np.ptp(at.path.clip(*profile.bounds)) / min(np.ptp(at.path), np.ptp(profile.bounds)))


def _starts(
    series: Series, rows: NDArray[np.intp], first: Series, profile: TableProfile
) -> tuple[list[Placement], list[Placement]]:
    """Guesses, which may lie anywhere, and rigid matches. The first guess covers the first signal from end to end."""
    scale, shift = first.spread / series.spread, (first.centre - series.centre) / series.spread
    same_length, same_units = 2 / series.span, 2 / first.span
    whole = same_length * series.positions - 1
    guesses = [Placement(whole, 0.0, 1.0, True), Placement(whole, 0.0, scale, False)]
    matches = _rigid_matches(series, rows, profile, same_length * _STRETCHES, scale)
    if _STRETCHES[0] < same_units / same_length < _STRETCHES[-1]:
        guesses += [Placement(same_units * (series.positions - series.span / 2), shift, scale, False)]
        matches = _rigid_matches(series, rows, profile, np.array([same_units]), scale) + matches

    def plausible(starts: list[Placement]) -> list[Placement]:
        return [each for each in starts if 0.1 < each.scale < 10 and abs(each.shift) < 10]

    guesses = _distinct(plausible(guesses), 0.1)
    return guesses, _distinct(guesses + plausible(matches), 0.1)[len(guesses) :]


def _runner(
    series: Series, rows: NDArray[np.intp], start: Placement, bounds: tuple[float, float], near: bool
) -> Signal:
    values, length = series.values[rows], float(np.ptp(start.path))
    table = np.stack([values, np.zeros_like(values), np.full_like(values, series.noise**2)], 1)
    transition = GammaTransition(length / series.span, max_shape=None)
    signal = Signal(series.name, transition, _Overlap(series.positions[rows], table, start), bounds=bounds)
    if near:
        middle = np.interp(signal.positions.numpy(), series.positions, start.path)
        signal.search = as_float64(middle + np.array([[-0.2], [0.2]]) * min(length, 2.0))
    return signal


def _advance(signal: Signal, series: Series, profile: Profile, blur: float, generator: torch.Generator) -> Placement:
    """Two iterations of EM under this blur."""
    emission, transition = signal.emission, signal.transition
    assert isinstance(emission, _Overlap)
    assert isinstance(transition, GammaTransition)
    beyond = _beyond(emission.values[:, 0].cpu().numpy(), math.hypot(blur, series.noise / 2))
    emission.blur, emission.values[:, 1] = blur, as_float64(beyond)
    settings = SamplerSettings(sweeps=0, learning_draws=30, spacing=float(transition.typical(signal.steps).mean()) / 3)
    sample, *_ = expectation_maximisation(signal, profile, settings, 2, generator)
    assert sample is not None
    path = np.interp(series.positions, signal.positions.cpu().numpy(), sample.paths.mean(0).cpu().numpy())
    gain = sample.log_evidence + float(emission.log_prior()) - beyond.sum()
    log_scale = emission.log_scale
    return Placement(path, emission.shift.item(), log_scale.exp().item(), log_scale.requires_grad, gain)


@torch.no_grad()
def place(series: Series, first: Series, profile: TableProfile, seed: int) -> Placement:
    """The best placement of `series` on a profile that has the standard units of `first`, which spans [-1, 1]."""
    count = max(_FEWEST_POINTS, _POINTS_PER_WAVE * series.waves)
    rows = np.unique(np.linspace(0, len(series.positions) - 1, count).round().astype(int))
    guesses, matches = _starts(series, rows, first, profile)
    reach = 1.5 * max(np.ptp(start.path) for start in guesses + matches)
    bounds = (profile.bounds[0] - reach, profile.bounds[1] + reach)
    racing = [_runner(series, rows, start, bounds, start in matches) for start in guesses + matches]
    generator, best = seeded(seed, "place", series.name, device=profile.grid.device), guesses[0]
    for blur, places in _HEATS:
        reached = {
            _advance(signal.to(profile.grid.device), series, profile, blur, generator): signal
            for signal in racing[:places]
        }
        ranked = sorted((at for at in reached if _overlap(at, profile) > _LEAST_OVERLAP), key=lambda at: -at.gain)
        if not ranked:
            break
        best = ranked[0]
        racing = [reached[at] for at in _distinct(ranked, 0.04) if best.gain - at.gain < _HOPELESS]
        if blur < series.noise / 2:
            break
    return best if best.gain > _CONVINCING else guesses[0]
