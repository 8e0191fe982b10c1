"""A rough (initial) alignment of a signal, as NumPy arrays, and the latent values that signals are anchored to."""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from sagpr.auto.standard import Array, ShiftScale, StandardSignal

# Alignments whose ends differ by less than this share of their length are the same placement.
_SAME_PLACE = 0.12
# The least σ of the signals' ends while they are mere guesses, as a share of a signal's length.
_GUESSED_ENDS = 0.03


@dataclass(frozen=True, eq=False)
class RoughAlignment:
    """A signal's data, and a guess or a few draws of its alignment.

    Attributes:
        data: The signal.
        draws: [L, N]: latent values at its positions.
        units: By channel, the shift and the scale of its standardised values. By default 0 and 1.
        own_units: Whether `units` are learned. If not, the signal's values are in the same units as the other signals'.
        log_bayes_factor: Its log marginal likelihood given the other signals, less that under a random walk.
        explained: R²: the share of the variance of its transformed values that the other signals explain.
        ambiguous: Whether it has another placement, far away and nearly as good.
    """

    data: StandardSignal
    draws: Array
    units: Mapping[str, ShiftScale] = field(default_factory=dict)
    own_units: bool = True
    log_bayes_factor: float = 0.0
    explained: float = 0.0
    ambiguous: bool = False

    @classmethod
    def linear(cls, data: StandardSignal, low: float = -1.0, high: float = 1.0) -> Self:
        """The alignment that stretches a signal linearly from the latent value `low` to `high`."""
        return cls(data, low + (high - low) * data.positions[None] / data.span)

    @property
    def path(self) -> Array:
        """The mean [N] of the draws."""
        return self.draws.mean(0)

    @property
    def length(self) -> float:
        """The latent distance from the signal's first position to its last."""
        return float(np.ptp(self.path))

    @property
    def rate(self) -> float:
        """The average rate, in latent units per unit of position."""
        return self.length / self.data.span

    @property
    def step(self) -> float:
        """The mean latent distance between neighbouring positions."""
        return self.length / (self.draws.shape[1] - 1)

    def at(self, positions: Array) -> Array:
        """The draws [L, M], interpolated at other `positions` [M]."""
        return np.stack([np.interp(positions, self.data.positions, draw) for draw in self.draws])

    def resampled(self, data: StandardSignal) -> Self:
        """The alignment interpolated onto `data`, which is the same signal at another resolution."""
        return dataclasses.replace(self, data=data, draws=self.at(data.positions))

    def in_units(self, given: Mapping[str, ShiftScale]) -> Self:
        """A copy with each channel's shift and scale fixed at those `given`, which apply to the user's values."""
        return dataclasses.replace(self, units=self.data.standard_units(given), own_units=False)

    def far_from(self, other: Self) -> bool:
        """Whether two alignments differ at either end by a sizeable share of the shorter one's length."""
        apart = np.abs(self.path[[0, -1]] - other.path[[0, -1]]).max()
        return bool(apart > _SAME_PLACE * min(self.length, other.length))

    def with_ends(self, known: Mapping[float, float]) -> dict[float, float]:
        """`known`, which maps positions to latent values, with the mean path's two ends added unless it has them."""
        return {0.0: self.path[0], self.data.span: self.path[-1], **known}

    def through(self, landmarks: Mapping[str, float], keep_ends: bool) -> Self:
        """A copy warped so that each anchor lies at its latent value in `landmarks`. `keep_ends` holds the two ends."""
        if not (known := self.data.anchored(landmarks)):
            return self
        draws = warped_through(self.draws, self.data.positions, self.with_ends(known) if keep_ends else known)
        return dataclasses.replace(self, draws=draws)


def warped_through(draws: Array, positions: Array, known: Mapping[float, float]) -> Array:
    """`draws` [L, N] plus a piecewise linear term, so that their mean passes through `known`: {position: latent}."""
    at, latent = np.transpose(sorted(known.items()))
    return np.sort(draws + np.interp(positions, at, latent - np.interp(at, positions, draws.mean(0))))


@dataclass(frozen=True)
class SharedAnchors:
    """The latent values that the signals are anchored to.

    Attributes:
        landmarks: The latent value of each feature that the user has marked in the signals, by its name.
        ends: If the signals cover the same range, the (mean, σ) of their first latent value, then of their last.
    """

    landmarks: Mapping[str, float]
    ends: tuple[tuple[float, float], ...] = ()

    @classmethod
    def of(cls, alignments: Sequence[RoughAlignment], same_range: bool = False, guessed: bool = False) -> Self:
        """Estimate each landmark's latent value and, if the signals cover the `same_range`, a Gaussian for each end."""
        found: dict[str, list[float]] = {}
        for rough in alignments:
            for name, (position, _) in rough.data.anchors.items():
                found.setdefault(name, []).append(float(np.interp(position, rough.data.positions, rough.path)))
        landmarks = {name: float(np.mean(values)) for name, values in found.items()}
        if not same_range:
            return cls(landmarks)
        ends = np.concatenate([rough.draws[:, [0, -1]] for rough in alignments])
        least = np.mean([_GUESSED_ENDS * rough.length if guessed else rough.step / 2 for rough in alignments])
        # The signals' own mean lies closer to them than a new signal would.
        sigma = np.maximum(ends.std(0) * np.sqrt((len(alignments) + 1) / (len(alignments) - 1)), least)
        return cls(landmarks, tuple(zip(ends.mean(0).tolist(), sigma.tolist(), strict=True)))


def latent_range(alignments: Sequence[RoughAlignment], margin: float) -> tuple[float, float]:
    """The least and the greatest latent value of all the draws, each moved outwards by `margin` times that range."""
    low, high = min(float(each.draws.min()) for each in alignments), max(float(each.draws.max()) for each in alignments)
    return low - margin * (high - low), high + margin * (high - low)
