"""A user's signal in standard form: positions counted from its first, and values standardised."""

import dataclasses
import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
import scipy.fft
import scipy.stats
from numpy.typing import NDArray

Array = NDArray[np.float64]
# Positions are rounded to this many bits of their span. The rounding errors that a shift brings then vanish.
_BITS = 26
# Detail below this share of the values' standard deviation is not worth more inducing points.
NEGLIGIBLE = 0.01


class GivenColumns(NamedTuple):
    """One channel's observations [M] in the user's units. An error is a known σ, and a weight counts observations."""

    positions: Array
    values: Array
    errors: Array
    weights: Array


class ShiftScale(NamedTuple):
    """The affine map from a profile to a channel's values: `shift` + `scale` × profile."""

    shift: float = 0.0
    scale: float = 1.0


class CosineFit(NamedTuple):
    """How many terms a cosine series needs to describe a channel, and the robust σ of its residuals."""

    terms: int
    noise: float


@dataclass(frozen=True, eq=False)
class StandardChannel:
    """The observations [M] of one kind on one signal, sorted by position.

    Attributes:
        positions: Counted from the signal's first.
        values: Less `centre`, and divided by `spread`.
        errors: Their known σ, in the same units.
        weights: How many observations each counts as.
        given: The sorted observations in the user's units.
        centre: The median of the given values.
        spread: Their standard deviation.
    """

    positions: Array
    values: Array
    errors: Array
    weights: Array
    given: GivenColumns
    centre: float
    spread: float

    @functools.cached_property
    def cosine_fit(self) -> CosineFit:
        """The terms and residual σ of the best cosine series of the values, refitted with their outliers clipped."""
        positions, values = self.positions - self.positions[0], self.values
        terms, smooth = _cosine_series(positions, values)
        reach = 3 * scipy.stats.median_abs_deviation(values - smooth, scale="normal")
        more, finer = _cosine_series(positions, values.clip(smooth - reach, smooth + reach))
        if more > terms:
            terms, smooth = more, finer
        return CosineFit(terms, float(scipy.stats.median_abs_deviation(values - smooth, scale="normal")))

    def given_units(self, units: ShiftScale) -> ShiftScale:
        """Convert a shift and a scale of the standardised values into those of the user's values."""
        return ShiftScale(self.centre + self.spread * units.shift, self.spread * units.scale)

    def thinned(self, most: int) -> Self:
        """The channel with neighbouring observations averaged, so that `most` are left. The ends stay in place."""
        if len(self.values) <= most:
            return self
        block = np.rint(np.linspace(0, most - 1, len(self.values))).astype(int)
        precision = self.weights / (1 + self.errors**2)
        total = np.bincount(block, precision)
        positions, values = (np.bincount(block, precision * column) / total for column in (self.positions, self.values))
        positions[[0, -1]] = self.positions[[0, -1]]
        errors = np.bincount(block, (precision * self.errors) ** 2) ** 0.5 / total
        weights = np.bincount(block, self.weights) / np.bincount(block)
        return dataclasses.replace(self, positions=positions, values=values, errors=errors, weights=weights)


@dataclass(frozen=True, eq=False)
class StandardSignal:
    """The data of one signal, without a model.

    Attributes:
        name: Its name.
        channels: By name, which is "" if there is only one.
        anchors: By the name of a landmark that signals share: (its position, counted from the first; the σ of that).
        offsets: [N]: every distinct position of a given observation or an anchor, counted from the first.
        given_positions: [N]: the same positions as the user gave them.
    """

    name: str
    channels: Mapping[str, StandardChannel]
    anchors: Mapping[str, tuple[float, float]]
    offsets: Array
    given_positions: Array

    @classmethod
    def of(
        cls, name: str, given: Mapping[str, GivenColumns], anchors: Mapping[str, tuple[float, float | None]]
    ) -> Self:
        """Sort and standardise a signal's checked channels. `anchors` are (position, σ or None), by landmark."""
        every = np.unique(np.concatenate([columns.positions for columns in given.values()]))
        quantum = 2.0 ** (round(math.log2(every[-1] - every[0])) - _BITS)

        def offset(positions: Array) -> Array:
            return np.round((positions - every[0]) / quantum) * quantum

        channels = {}
        for key, columns in given.items():
            own = GivenColumns(*np.stack(columns)[:, np.lexsort((columns.values, columns.positions))])
            centre, spread = float(np.median(own.values)), float(own.values.std())
            values, errors = (own.values - centre) / spread, own.errors / spread
            channels[key] = StandardChannel(offset(own.positions), values, errors, own.weights, own, centre, spread)
        # A landmark without an error is known to a tenth of a step.
        usual = float(np.median(np.diff(np.unique(offset(every))))) / 10
        marks = {key: (float(offset(np.array(at))), error or usual) for key, (at, error) in anchors.items()}
        with_anchors = np.r_[every, [at for at, _ in anchors.values()]]
        offsets, rows = np.unique(offset(with_anchors), return_index=True)
        return cls(name, channels, marks, offsets, with_anchors[rows])

    @property
    def span(self) -> float:
        """The distance from the first position to the last."""
        return float(self.offsets[-1])

    @functools.cached_property
    def positions(self) -> Array:
        """The distinct positions [N] of the channels, thinned or not, and of the anchors."""
        marks = [at for at, _ in self.anchors.values()]
        return np.unique(np.concatenate([*(channel.positions for channel in self.channels.values()), marks]))

    def as_given(self, positions: Array | float) -> Array:
        """Convert positions that are counted from the signal's first back into the user's."""
        return np.asarray(np.interp(positions, self.offsets, self.given_positions))

    def anchored(self, landmarks: Mapping[str, float]) -> dict[float, float]:
        """The latent value at each anchor, keyed by the anchor's position, for the landmarks named in `landmarks`."""
        return {at: landmarks[name] for name, (at, _) in self.anchors.items() if name in landmarks}

    def standard_units(self, given: Mapping[str, ShiftScale]) -> dict[str, ShiftScale]:
        """Convert each channel's shift and scale of the user's values into those of its standardised values."""
        pairs = ((key, own, given[key]) for key, own in self.channels.items() if key in given)
        return {key: ShiftScale((u.shift - own.centre) / own.spread, u.scale / own.spread) for key, own, u in pairs}

    def thinned(self, most: int) -> Self:
        """The signal with neighbouring observations averaged, so that each channel has at most `most`."""
        if all(len(channel.values) <= most for channel in self.channels.values()):
            return self
        return dataclasses.replace(self, channels={key: each.thinned(most) for key, each in self.channels.items()})


def _cosine_series(positions: Array, values: Array) -> tuple[int, Array]:
    """Fit a cosine series whose number of terms has the least BIC. Returns that number, and the fitted values."""
    count = len(positions)
    even = np.linspace(0, positions[-1], count)
    coefficients = scipy.fft.dct(np.interp(even, positions, values), norm="ortho")
    kept = np.arange(1, count // 2 + 1)
    variance = np.cumsum(coefficients[::-1] ** 2)[::-1][kept] / (count - kept)
    terms = int(kept[np.argmin(count * np.log(variance + NEGLIGIBLE**2) + math.log(count) * kept)])
    return terms, np.interp(positions, even, scipy.fft.idct(coefficients[:terms], n=count, norm="ortho"))
