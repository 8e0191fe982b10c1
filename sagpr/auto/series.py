"""One plain signal in a standard form, and what it shows of its own detail and noise."""

import dataclasses
import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np
import scipy.fft
import scipy.stats
from numpy.typing import NDArray

Array = NDArray[np.float64]
# Positions are rounded to this many bits of their span. The rounding errors that a shift brings then vanish.
_BITS = 26
# Detail below this share of the values' standard deviation is not worth more inducing points.
NEGLIGIBLE = 0.01


@dataclass(frozen=True, eq=False)
class Channel:
    """The observations [M] of one kind on one signal, sorted by position.

    Attributes:
        positions: Counted from the signal's first.
        values: Less `centre`, and divided by `spread`.
        errors: Their known σ, in the same units.
        weights: How many observations each counts as.
        given: [3, M]: the positions, the values and the errors as they were given.
        centre: The median of the given values.
        spread: Their standard deviation.
    """

    positions: Array
    values: Array
    errors: Array
    weights: Array
    given: Array
    centre: float
    spread: float

    @functools.cached_property
    def detail(self) -> tuple[int, float]:
        """How many half-waves it takes to describe it, and the σ of what they leave, not counting outliers."""
        return _detail(self.positions - self.positions[0], self.values)

    def thinned(self, most: int) -> Self:
        """With neighbouring observations averaged, so that there are at most so many. The ends stay in place."""
        if len(self.values) <= most:
            return self
        block = np.rint(np.linspace(0, most - 1, len(self.values))).astype(int)
        say = self.weights / (1 + self.errors**2)
        total, counts = np.bincount(block, say), np.bincount(block)
        positions = np.bincount(block, say * self.positions) / total
        positions[[0, -1]] = self.positions[[0, -1]]
        values, errors = np.bincount(block, say * self.values), np.bincount(block, (say * self.errors) ** 2) ** 0.5
        weights = np.bincount(block, self.weights) / counts
        return dataclasses.replace(
            self, positions=positions, values=values / total, errors=errors / total, weights=weights
        )


@dataclass(frozen=True, eq=False)
class Series:
    """A signal.

    Attributes:
        name: Its name.
        channels: By name, which is "" if there is only one.
        anchors: By landmark: its position, counted from the signal's first, and the σ of that.
        places: [2, N]: every distinct position of an observation or an anchor, as counted here and as given.
    """

    name: str
    channels: Mapping[str, Channel]
    anchors: Mapping[str, tuple[float, float]]
    places: Array

    @classmethod
    def of(cls, name: str, tables: Mapping[str, Array], anchors: Mapping[str, tuple[float, float | None]]) -> Self:
        """From checked `tables` [4, M] of position, value, error and weight. An anchor's σ may be None."""
        every = np.unique(np.concatenate([table[0] for table in tables.values()]))
        quantum = 2.0 ** (round(math.log2(every[-1] - every[0])) - _BITS)

        def counted(positions: Array) -> Array:
            return np.round((positions - every[0]) / quantum) * quantum

        channels = {}
        for key, table in tables.items():
            x, y, errors, weights = table[:, np.lexsort(table[1::-1])]
            centre, spread = float(np.median(y)), float(y.std())
            standard = (y - centre) / spread, errors / spread
            channels[key] = Channel(counted(x), *standard, weights, np.stack([x, y, errors]), centre, spread)
        # A landmark without an error is known to a tenth of a step.
        usual = float(np.median(np.diff(np.unique(counted(every))))) / 10
        marks = {key: (float(counted(np.array(at))), error or usual) for key, (at, error) in anchors.items()}
        given = np.r_[every, [at for at, _ in anchors.values()]]
        places, rows = np.unique(counted(given), return_index=True)
        return cls(name, channels, marks, np.stack([places, given[rows]]))

    @property
    def span(self) -> float:
        """The distance from the first position to the last."""
        return float(self.places[0, -1])

    @functools.cached_property
    def positions(self) -> Array:
        """[N]: the distinct positions of the channels and the anchors."""
        marks = [at for at, _ in self.anchors.values()]
        return np.unique(np.concatenate([*(channel.positions for channel in self.channels.values()), marks]))

    def thinned(self, most: int) -> Self:
        """With at most so many observations in each channel."""
        if all(len(channel.values) <= most for channel in self.channels.values()):
            return self
        return dataclasses.replace(self, channels={key: each.thinned(most) for key, each in self.channels.items()})


def _cosine_series(positions: Array, values: Array) -> tuple[int, Array]:
    """The length of the cosine series that an information criterion picks, and its value at the positions."""
    count = len(positions)
    even = np.linspace(0, positions[-1], count)
    terms = scipy.fft.dct(np.interp(even, positions, values), norm="ortho")
    kept = np.arange(1, count // 2 + 1)
    rest = np.cumsum(terms[::-1] ** 2)[::-1][kept] / (count - kept)
    waves = int(kept[np.argmin(count * np.log(rest + NEGLIGIBLE**2) + math.log(count) * kept)])
    return waves, np.interp(positions, even, scipy.fft.idct(terms[:waves], n=count, norm="ortho"))


def _detail(positions: Array, values: Array) -> tuple[int, float]:
    """Outliers hide detail, so a second series is fitted with them pulled in."""
    waves, smooth = _cosine_series(positions, values)
    reach = 3 * scipy.stats.median_abs_deviation(values - smooth, scale="normal")
    more, finer = _cosine_series(positions, values.clip(smooth - reach, smooth + reach))
    if more > waves:
        waves, smooth = more, finer
    return waves, float(scipy.stats.median_abs_deviation(values - smooth, scale="normal"))
