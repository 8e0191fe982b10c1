"""Find where on a profile a signal belongs, when its overlap, its rate, its shift and its scale are all unknown.

A few starts come from natural guesses and from rigid matches. They race by evidence, while a blur on the profile is
taken away. Beyond the profile's ends a signal is scored by how well it predicts itself, so that it gains nothing by
squeezing into a stretch that it does not match.
"""

import dataclasses
import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import scipy.ndimage
import torch
from torch import Tensor

from sagpr.auto.series import Array, Channel
from sagpr.emissions.base import Emission
from sagpr.emissions.student import student_log_prob
from sagpr.inference import windows
from sagpr.inference.banded import sample_banded
from sagpr.numerics.tensors import as_float64
from sagpr.profiles.base import Profile
from sagpr.profiles.table import TableProfile
from sagpr.signal import Signal
from sagpr.transitions.gamma import GammaTransition

# Each heat's blur, as a share of the signal's standard deviation, and how many starts run in it.
_HEATS = ((0.2, 11), (0.08, 4), (0.03, 2), (0.01, 2))
# In log evidence: how far behind the best a start is dropped.
_HOPELESS = 30.0
_STRETCHES = 2.0 ** np.linspace(-3, 3, 49)
_OFFSETS = 200
# Overlaps below this share of the shorter of signal and profile cannot be told from chance.
_LEAST_OVERLAP = 0.15
_DRAWS, _CELLS_PER_STEP = 8, 2


@dataclass(frozen=True, eq=False)
class Placement:
    """Where a channel lies, and how its values follow from the profile: `scale` × profile + `shift`.

    Attributes:
        path: [M]: the latent value of each observation.
        free_scale: Whether its values have a scale of their own, and not the first signal's.
        gain: The log evidence over that of lying beyond the profile altogether; 0 for a mere guess.
        misfit: The typical σ of its residuals.
    """

    path: Array
    shift: float
    scale: float
    free_scale: bool
    gain: float = 0.0
    misfit: float = math.inf


@dataclass(frozen=True)
class Gauge:
    """What a signal would be if it had the units of the first: its rate, and the shift and the scale of its values."""

    rate: float
    shift: float
    scale: float


class _Overlap(Emission):
    """Each row is a value, less the shift, and its log density beyond the profile's ends."""

    def __init__(self, positions: Array, rows: Array, scale: float, variance: float) -> None:
        super().__init__(positions, rows)
        self.scale, self.variance = scale, variance

    def log_prob(self, values: Tensor, latent: Tensor, profile: Profile) -> Tensor:
        return self.cell_log_prob(values, latent, torch.zeros_like(latent), profile)

    def cell_log_prob(self, values: Tensor, latent: Tensor, width: Tensor, profile: Profile) -> Tensor:
        value, beyond = values.T
        mean, variance = profile.cell_moments(latent, width)
        within = student_log_prob(value - self.scale * mean, self.scale**2 * variance + self.variance, 3.0, 2.0)
        return torch.where((latent >= profile.bounds[0]) & (latent <= profile.bounds[1]), within, beyond)


def _beyond(values: Array, blur: float) -> Array:
    """The mean log density of a guess twice as far off as the previous value is, or of the mean if that is better."""
    steps = scipy.ndimage.uniform_filter1d(np.diff(values, prepend=values[1]) ** 2, 11)
    return -0.5 * np.log(2 * math.pi * math.e * np.minimum(4 * (steps + blur**2), np.maximum(steps / 2, 1.0)))


def _rigid_matches(channel: Channel, profile: TableProfile, rates: Array, scale: float) -> list[Placement]:
    """The best two straight paths at the given `scale`, and the best two at any."""
    low, high = profile.bounds
    grid, curve = profile.grid.cpu().numpy(), profile.mean.cpu().numpy()
    x, y = channel.positions - channel.positions[0], channel.values
    offsets = max(_OFFSETS, 4 * channel.detail[0])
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
            gain = -count * np.log(unexplained.clip(min=0) + 0.01)
            best = gain.argmax()
            shift = mean_y[best] - scales[best] * mean_f[best]
            found[free].append(Placement(firsts[best] + rate * x, shift, scales[best], free, gain[best]))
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


def _starts(channel: Channel, gauge: Gauge, profile: TableProfile) -> tuple[list[Placement], list[Placement]]:
    """Guesses, which may lie anywhere, and rigid matches. The first guess covers [-1, 1] from end to end."""
    x = channel.positions - channel.positions[0]
    same_length = 2 / x[-1]
    guesses = [Placement(same_length * x - 1, 0.0, scale, free) for scale, free in ((1.0, True), (gauge.scale, False))]
    matches = _rigid_matches(channel, profile, same_length * _STRETCHES, gauge.scale)
    if _STRETCHES[0] < gauge.rate / same_length < _STRETCHES[-1]:
        guesses += [Placement(gauge.rate * (x - x[-1] / 2), gauge.shift, gauge.scale, False)]
        matches = _rigid_matches(channel, profile, np.array([gauge.rate]), gauge.scale) + matches

    def plausible(starts: list[Placement]) -> list[Placement]:
        return [each for each in starts if 0.1 < each.scale < 10 and abs(each.shift) < 10]

    guesses = _distinct(plausible(guesses), 0.1)
    return guesses, _distinct(guesses + plausible(matches), 0.1)[len(guesses) :]


def _refitted(at: Placement, channel: Channel, profile: Profile, paths: Tensor, variance: float) -> Placement:
    """One step of reweighted least squares for the shift and the scale. A free scale has the prior N(1, ½²)."""
    mean = profile.moments(paths)[0].cpu().numpy()
    inside = ((paths >= profile.bounds[0]) & (paths <= profile.bounds[1])).cpu().numpy()
    if inside.sum() < 3 * len(paths):
        return at
    f, y = mean[inside], np.broadcast_to(channel.values, mean.shape)[inside]
    residuals = y - at.shift - at.scale * f
    weights = 7 / (4 * variance + residuals**2) / len(paths)
    mean_f, mean_y, scale = np.average(f, weights=weights), np.average(y, weights=weights), at.scale
    if at.free_scale:
        scale = max(0.1, (weights @ ((f - mean_f) * (y - mean_y)) + 4) / (weights @ (f - mean_f) ** 2 + 4))
    misfit = 1.48 * float(np.median(np.abs(residuals)))
    return dataclasses.replace(at, shift=mean_y - scale * mean_f, scale=scale, misfit=misfit)


def _advance(
    at: Placement, channel: Channel, profile: TableProfile, blur: float, reach: float, generator: torch.Generator
) -> Placement:
    """Two iterations of EM under this blur. The first looks this share of the profile to either side."""
    noise, width = channel.detail[1], float(np.ptp(profile.bounds))
    beyond, variance = _beyond(channel.values, math.hypot(blur, noise / 2)), blur**2 + noise**2
    for share in (reach, 0.1):
        length = float(np.ptp(at.path))
        emission = _Overlap(channel.positions, np.stack([channel.values - at.shift, beyond], 1), at.scale, variance)
        emission.weights = as_float64(channel.weights)
        transition = GammaTransition(length / np.ptp(channel.positions), max_shape=None)
        bounds = (profile.bounds[0] - 3 * length, profile.bounds[1] + 3 * length)
        signal = Signal("", transition, emission, bounds=bounds).to(profile.grid.device)
        middle = np.interp(signal.positions.cpu().numpy(), channel.positions, at.path)
        window = as_float64(middle + np.array([[-share], [share]]) * min(length, width)).to(profile.grid.device)
        window = windows.within(window, windows.feasible(signal, profile), signal)
        spacing = length / len(middle) / (_CELLS_PER_STEP if share > 0.1 else 2 * _CELLS_PER_STEP)
        paths, log_evidence = sample_banded(signal, profile, window, spacing, _DRAWS, generator)
        paths = paths[:, signal.sites(emission)]
        # Both sides are standardised, so a free scale is near 1. It is one more parameter, and pays for that.
        occam = 2 * math.log(at.scale) ** 2 + math.log(len(beyond)) if at.free_scale else 0.0
        gain = log_evidence - occam - float(beyond @ channel.weights)
        at = _refitted(at, channel, profile, paths, variance)
        at = dataclasses.replace(at, path=paths.mean(0).cpu().numpy(), gain=gain)
    return at


def _meets(at: Placement, channel: Channel, landmarks: Mapping[float, float]) -> bool:
    off = np.interp(list(landmarks), channel.positions, at.path) - list(landmarks.values())
    return bool((np.abs(off) < 0.1 * np.ptp(at.path)).all())


def _from_landmarks(guesses: list[Placement], channel: Channel, landmarks: Mapping[float, float]) -> list[Placement]:
    """The guesses, bent to pass through the latent values that these positions are known to have."""
    at, latent = np.transpose(sorted(landmarks.items()))
    offs = [latent - np.interp(at, channel.positions, each.path) for each in guesses]
    paths = [
        np.sort(each.path + np.interp(channel.positions, at, off)) for each, off in zip(guesses, offs, strict=True)
    ]
    return [dataclasses.replace(each, path=path) for each, path in zip(guesses, paths, strict=True)]


@torch.no_grad()
def place(
    channel: Channel, gauge: Gauge, profile: TableProfile, landmarks: Mapping[float, float], generator: torch.Generator
) -> list[Placement]:
    """The placements of a channel that stay in the race, best first; or a guess with no gain, if none does.

    Args:
        channel: With at most a few hundred observations.
        gauge: What it would be in the first signal's units.
        profile: In the standard units of the first signal, which spans [-1, 1].
        landmarks: The latent values that some of its positions are known to have.
        generator: For its draws.
    """
    guesses, matches = _starts(channel, gauge, profile)
    if landmarks:
        guesses = _from_landmarks(guesses, channel, landmarks)
        matches = [each for each in matches if _meets(each, channel, landmarks)]
    racing, ranked = guesses + matches, guesses[:1]
    for blur, places in _HEATS:
        reaches = [(0.8 if at in guesses and not landmarks else 0.2 if blur == _HEATS[0][0] else 0.1) for at in racing]
        reached = [
            _advance(at, channel, profile, blur, reach, generator)
            for at, reach in zip(racing[:places], reaches, strict=False)
        ]
        reached = [at for at in reached if _overlap(at, profile) > _LEAST_OVERLAP and _meets(at, channel, landmarks)]
        if not reached:
            break
        ranked = _distinct(sorted(reached, key=lambda at: -at.gain), 0.04)
        racing = [at for at in ranked if ranked[0].gain - at.gain < _HOPELESS]
        # A blur below what the best placement leaves would favour lying beyond the profile over any match.
        if blur < channel.detail[1] / 2 or ranked[0].misfit > math.hypot(blur, channel.detail[1]):
            break
    return ranked
