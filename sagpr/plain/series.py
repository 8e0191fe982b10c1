"""One plain signal in a standard form, and what it shows of its own detail and noise."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
import scipy.fft
import scipy.stats
from numpy.typing import NDArray

from sagpr.tensors import Values, as_float64

Array = NDArray[np.float64]
FEWEST = 5
# Positions are rounded to this many bits of their span. The rounding errors that a shift brings then vanish.
_BITS = 26
# Detail below this share of the values' standard deviation is not worth more inducing points.
_NEGLIGIBLE = 0.01


@dataclass(frozen=True)
class Series:
    """A signal sorted by position.

    Attributes:
        name: Its name.
        given: [2, M]: the positions and the values as they were given.
        positions: [M], counted from the first.
        values: [M], less `centre` and divided by `spread`.
        centre: The mean of the given values.
        spread: Their standard deviation.
        waves: How many half-waves across its span it takes to describe it.
        noise: The standard deviation of what those leave of `values`, not counting outliers.
    """

    name: str
    given: Array
    positions: Array
    values: Array
    centre: float
    spread: float
    waves: int
    noise: float

    @classmethod
    def of(cls, name: str, positions: Values, values: Values) -> Self:
        """Check and standardise a signal."""
        x, y = as_float64(positions).cpu().numpy(), as_float64(values).cpu().numpy()
        if x.ndim != 1 or x.shape != y.shape:
            raise ValueError(f"signal {name!r} needs one value for each position, not {y.shape} for {x.shape}")
        if not np.isfinite([x, y]).all():
            raise ValueError(f"signal {name!r} has a number that is not finite: leave a missing observation out")
        if len(np.unique(x)) < FEWEST:
            raise ValueError(f"signal {name!r} needs at least {FEWEST} different positions")
        if y.min() == y.max():
            raise ValueError(f"signal {name!r} has the same value everywhere, so there is nothing to align it by")
        order = np.lexsort([y, x])
        x, y = x[order], y[order]
        quantum = 2.0 ** (round(math.log2(x[-1] - x[0])) - _BITS)
        rounded, standard = np.round((x - x[0]) / quantum) * quantum, (y - y.mean()) / y.std()
        return cls(name, np.stack([x, y]), rounded, standard, y.mean(), y.std(), *_detail(rounded, standard))

    @property
    def span(self) -> float:
        """The distance from the first position to the last."""
        return float(self.positions[-1])


def _cosine_series(positions: Array, values: Array) -> tuple[int, Array]:
    """The length of the cosine series that an information criterion picks, and its value at the positions."""
    count = len(positions)
    even = np.linspace(0, positions[-1], count)
    terms = scipy.fft.dct(np.interp(even, positions, values), norm="ortho")
    kept = np.arange(1, count // 2 + 1)
    rest = np.cumsum(terms[::-1] ** 2)[::-1][kept] / (count - kept)
    waves = int(kept[np.argmin(count * np.log(rest + _NEGLIGIBLE**2) + math.log(count) * kept)])
    return waves, np.interp(positions, even, scipy.fft.idct(terms[:waves], n=count, norm="ortho"))


def _detail(positions: Array, values: Array) -> tuple[int, float]:
    """`waves` and `noise`. Outliers hide detail, so a second series is fitted with them pulled in."""
    waves, smooth = _cosine_series(positions, values)
    reach = 3 * scipy.stats.median_abs_deviation(values - smooth, scale="normal")
    more, finer = _cosine_series(positions, values.clip(smooth - reach, smooth + reach))
    if more > waves:
        waves, smooth = more, finer
    return waves, float(scipy.stats.median_abs_deviation(values - smooth, scale="normal"))
