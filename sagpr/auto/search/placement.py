"""Find where on a profile a signal belongs, when its overlap, its rate, its shift and its scale are all unknown.

This is multi-start EM with annealing. The starts are natural guesses and the best linear warps, and the worst are
dropped as the added noise is lowered. Beyond the profile's ends a signal is scored by a null model, a random walk, so
that it wins nothing by squeezing into a stretch that it does not match.
"""

import dataclasses
import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import scipy.ndimage
import torch
from torch import Tensor

from sagpr.auto.initialise.rounds import draw_near
from sagpr.auto.model.rough import RoughAlignment, warped_through
from sagpr.auto.model.transform import AsinhTransform
from sagpr.auto.standard import Array, ShiftScale, StandardChannel, StandardSignal
from sagpr.emissions.student import StudentEmission
from sagpr.numerics.tensors import as_float64, seeded
from sagpr.profiles.base import Profile
from sagpr.profiles.table import TableProfile
from sagpr.signal import Signal
from sagpr.transitions.gamma import GammaTransition

# Signals are placed on at most this many averaged observations.
PLACING_POINTS = 200
# Each stage's added noise, as a share of the signal's standard deviation, and how many starts run in it.
_ANNEALING = ((0.2, 11), (0.08, 4), (0.03, 2), (0.01, 2))
# The share of its length to either side that is searched: around a mere guess, in the first stage, and after that.
_GUESS_REACH, _FIRST_REACH, _LATER_REACH = 0.8, 0.2, 0.1
# In log Bayes factor: a lead that warping alone cannot win, and one at which the start that trails is dropped.
DECISIVE, _HOPELESS = 10.0, 30.0
_STRETCHES, _OFFSETS = 2.0 ** np.linspace(-3, 3, 49), 200
# Overlaps below this share of the shorter of signal and profile cannot be told from chance.
_LEAST_OVERLAP = 0.15
# The Student-t's a and b, and the precision of a free scale's Gaussian prior, whose mean is 1.
_A, _B, _SCALE_PRECISION = 3.0, 2.0, 4.0
_LOCAL_STEPS, _FEWEST_INSIDE, _SIGMA_PER_MAD = 11, 3, 1.48


@dataclass(frozen=True, eq=False)
class Placement:
    """One guess at a channel's latent values, and at how its values follow the profile: `scale` × profile + `shift`.

    Attributes:
        path: [M]: the latent value of each observation.
        free_scale: Whether its values have a scale of their own, and not the first signal's.
        log_bayes_factor: Of this placement against lying wholly beyond the profile; 0 until it is scored.
        misfit: The robust σ of its residuals.
    """

    path: Array
    shift: float
    scale: float
    free_scale: bool
    log_bayes_factor: float = 0.0
    misfit: float = math.inf


_Starts = tuple[list[Placement], list[Placement]]


class _OverhangingEmission(StudentEmission):
    """Student-t residuals with extra noise of σ `added` within the profile's bounds, and a null density beyond them.

    The null is the mean log density of a Gaussian twice as wide as the local differences, or as the values if less.
    """

    null: Tensor

    def __init__(self, channel: StandardChannel, at: Placement, added: float) -> None:
        values, noise = channel.values, channel.cosine_fit.noise
        super().__init__(channel.positions, values, _A, _B, at.shift, at.scale, errors=math.hypot(added, noise))
        self.weights = as_float64(channel.weights)
        steps = scipy.ndimage.uniform_filter1d(np.diff(values, prepend=values[1]) ** 2, _LOCAL_STEPS)
        variance = np.minimum(4 * (steps + added**2) + noise**2, np.maximum(steps / 2, 1.0))
        self.register_buffer("null", as_float64(-0.5 * np.log(2 * math.pi * math.e * variance)))

    def log_prob_of_rows(self, rows: Tensor, latent: Tensor, width: Tensor | None, profile: Profile) -> Tensor:
        within = super().log_prob_of_rows(rows, latent, width, profile)
        return torch.where(latent == latent.clamp(*profile.bounds), within, self.null[rows])


def _linear_matches(channel: StandardChannel, profile: TableProfile, rates: Array, scale: float) -> list[Placement]:
    """The linear warps, at these `rates`, of least residual variance: two with `scale` fixed, and two with it free."""
    low, high = profile.bounds
    grid, curve = profile.grid.cpu().numpy(), profile.mean.cpu().numpy()
    x, y = channel.positions - channel.positions[0], channel.values
    offsets = max(_OFFSETS, 4 * channel.cosine_fit.terms)
    found: dict[bool, list[Placement]] = {False: [], True: []}
    for rate in rates:
        length = rate * x[-1]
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
            best = (score := -count * np.log(unexplained.clip(min=0) + 0.01)).argmax()
            shift = mean_y[best] - scales[best] * mean_f[best]
            found[free].append(Placement(firsts[best] + rate * x, shift, scales[best], free, score[best]))
    return [match for matches in found.values() for match in _distinct(_best_first(matches), share=0.25)[:2]]


def _best_first(placements: list[Placement]) -> list[Placement]:
    return sorted(placements, key=lambda at: -at.log_bayes_factor)


def _distinct(placements: list[Placement], share: float) -> list[Placement]:
    """Drop near-duplicates of earlier placements: those with a like shift, and a path within `share` of its length."""
    kept: list[Placement] = []
    for new in placements:
        alike = (old for old in kept if old.free_scale == new.free_scale and abs(old.shift - new.shift) < 2 * share)
        if not any(np.abs(old.path - new.path).max() < share * np.ptp(old.path) for old in alike):
            kept.append(new)
    return kept


def _starts(channel: StandardChannel, rate: float, units: ShiftScale, profile: TableProfile) -> _Starts:
    """The starts of EM, in two lists: guesses, of which the first spans [-1, 1], and the best linear warps."""
    x = channel.positions - channel.positions[0]
    same_length = 2 / x[-1]
    guesses = [Placement(same_length * x - 1, 0.0, scale, free) for scale, free in ((1.0, True), (units.scale, False))]
    matches = _linear_matches(channel, profile, same_length * _STRETCHES, units.scale)
    if _STRETCHES[0] < rate / same_length < _STRETCHES[-1]:
        guesses += [Placement(rate * (x - x[-1] / 2), units.shift, units.scale, False)]
        matches = _linear_matches(channel, profile, np.array([rate]), units.scale) + matches
    plausible = _distinct([at for at in guesses + matches if 0.1 < at.scale < 10 and abs(at.shift) < 10], share=0.1)
    return [at for at in plausible if at in guesses], [at for at in plausible if at in matches]


def _refitted(at: Placement, channel: StandardChannel, profile: Profile, paths: Tensor, variance: float) -> Placement:
    """Refit the shift and scale by one step of reweighted least squares, which costs far less than an M-step."""
    mean = profile.moments(paths)[0].cpu().numpy()
    inside = (paths == paths.clamp(*profile.bounds)).cpu().numpy()
    if inside.sum() < _FEWEST_INSIDE * len(paths):
        return at
    f, y = mean[inside], np.broadcast_to(channel.values, mean.shape)[inside]
    residuals = y - at.shift - at.scale * f
    weights = (2 * _A + 1) / (2 * _B * variance + residuals**2) / len(paths)
    mean_f, mean_y, scale = np.average(f, weights=weights), np.average(y, weights=weights), at.scale
    if at.free_scale:
        cross, square = weights @ ((f - mean_f) * (y - mean_y)), weights @ (f - mean_f) ** 2
        scale = max(0.1, (cross + _SCALE_PRECISION) / (square + _SCALE_PRECISION))
    misfit = _SIGMA_PER_MAD * float(np.median(np.abs(residuals)))
    return dataclasses.replace(at, shift=mean_y - scale * mean_f, scale=scale, misfit=misfit)


def _improved(
    at: Placement, channel: StandardChannel, profile: Profile, added: float, reach: float, generator: torch.Generator
) -> Placement:
    """Improve `at` by two EM iterations with extra noise of σ `added`. The first searches ± `reach` × its length."""
    width, variance = float(np.ptp(profile.bounds)), added**2 + channel.cosine_fit.noise**2
    for share in (reach, _LATER_REACH):
        length, emission = float(np.ptp(at.path)), _OverhangingEmission(channel, at, added)
        transition = GammaTransition(length / np.ptp(channel.positions), max_shape=None)
        bounds = (profile.bounds[0] - 3 * length, profile.bounds[1] + 3 * length)
        signal = Signal("", transition, emission, bounds=bounds).to(generator.device)
        path = np.interp(signal.positions.cpu().numpy(), channel.positions, at.path)
        spacing = length / len(path) / (2 if share > _LATER_REACH else 4)
        paths, log_evidence = draw_near(signal, profile, path, share * min(length, width), spacing, generator)
        paths = paths[:, signal.sites(emission)]
        # Both sides are standardised, so a free scale is near 1. It is one more parameter, and pays for that.
        occam = 2 * math.log(at.scale) ** 2 + math.log(len(at.path)) if at.free_scale else 0.0
        log_bayes_factor = log_evidence - occam - float(emission.null @ emission.weights)
        at = _refitted(at, channel, profile, paths, variance)
        at = dataclasses.replace(at, path=paths.mean(0).cpu().numpy(), log_bayes_factor=log_bayes_factor)
    return at


@torch.no_grad()
def _anneal(
    starts: _Starts, channel: StandardChannel, table: Profile, known: Mapping[float, float], generator: torch.Generator
) -> list[Placement]:
    """Run annealed EM from the starts that pass through the `known` anchors; return the survivors, best first."""

    def meets_anchors(at: Placement) -> bool:
        off = np.interp(list(known), channel.positions, at.path) - list(known.values())
        return bool((np.abs(off) < _LATER_REACH * np.ptp(at.path)).all())

    def overlap(at: Placement) -> float:
        return float(np.ptp(at.path.clip(*table.bounds)) / min(np.ptp(at.path), np.ptp(table.bounds)))

    guesses, matches = starts
    if known:
        warped = [warped_through(at.path[None], channel.positions, known)[0] for at in guesses]
        guesses = [dataclasses.replace(at, path=path) for at, path in zip(guesses, warped, strict=True)]
    running, ranked, noise = [*guesses, *filter(meets_anchors, matches)], guesses[:1], channel.cosine_fit.noise
    for stage, (added, count) in enumerate(_ANNEALING):
        usual = _LATER_REACH if stage else _FIRST_REACH
        reaches = {at: _GUESS_REACH if at in guesses and not known else usual for at in running[:count]}
        reached = [_improved(at, channel, table, added, reach, generator) for at, reach in reaches.items()]
        if not (reached := [at for at in reached if overlap(at) > _LEAST_OVERLAP and meets_anchors(at)]):
            break
        best, *_ = ranked = _distinct(_best_first(reached), share=0.04)
        running = [at for at in ranked if best.log_bayes_factor - at.log_bayes_factor < _HOPELESS]
        # Less noise than the best placement leaves would favour lying beyond the profile over any match.
        if added < noise / 2 or best.misfit > math.hypot(added, noise):
            break
    return ranked


def coarsened(channel: StandardChannel, transform: AsinhTransform) -> StandardChannel:
    """The channel transformed, smoothed and thinned to at most `PLACING_POINTS` observations."""
    values = transform.of_array(channel.values)
    if (block := len(values) / PLACING_POINTS) > 1:
        values = scipy.ndimage.gaussian_filter1d(values, block / 2, mode="nearest")
    return dataclasses.replace(channel, values=values).thinned(PLACING_POINTS)


def place(
    data: StandardSignal,
    key: str,
    rate: float,
    first_units: Mapping[str, ShiftScale],
    table: TableProfile,
    landmarks: Mapping[str, float],
    transform: AsinhTransform,
    seed: int,
) -> RoughAlignment:
    """The best placement of a signal, by its channel `key`, on the profile `table` of values under this `transform`.

    The first signal, which spans [-1, 1], has this `rate` and the shifts and scales `first_units`. Starts try them.
    """
    channel, units = coarsened(data.channels[key], transform), data.standard_units(first_units)
    generator = seeded(seed, "place", data.name, device=table.grid.device)
    # Transformed values are about standard, whatever the units were.
    starts = _starts(channel, rate, units[key] if transform.is_linear else ShiftScale(), table)

    def extended(at: Placement) -> RoughAlignment:
        inside = data.positions.clip(*channel.positions[[0, -1]])
        slope = np.ptp(at.path) / np.ptp(channel.positions)
        path = np.interp(inside, channel.positions, at.path) + slope * (data.positions - inside)
        own = ({} if at.free_scale else units) | ({key: ShiftScale(at.shift, at.scale)} if transform.is_linear else {})
        return RoughAlignment(data, path[None], own, log_bayes_factor=at.log_bayes_factor).through(landmarks, False)

    best, *others = map(extended, _anneal(starts, channel, table, data.anchored(landmarks), generator))
    close = [each for each in others if each.log_bayes_factor > best.log_bayes_factor - DECISIVE / 3]
    return dataclasses.replace(best, ambiguous=any(map(best.far_from, close)))
