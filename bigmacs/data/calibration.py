"""Calibrate one radiocarbon date on its own, with a flat prior on its calendar age."""

import functools
from dataclasses import dataclass
from typing import overload

import numpy as np
from numpy.typing import ArrayLike

from bigmacs.data.cores import Core, Floats
from bigmacs.data.curves import Curve
from bigmacs.errors import InputError

# The Student-t (a, b) that the MATLAB program's `C14_ages` tables use, whatever the model.
TABLE_STUDENT_T = (3.0, 4.0)
_YEAR = 0.001
_MOST_STEPS = 100_000


@dataclass(frozen=True, eq=False, repr=False)
class CalibratedDate:
    """The calendar age of one radiocarbon date.

    Attributes:
        age: Evenly spaced calendar ages (kyr before 1950), a year apart on the published curves.
        density: The probability density at each (per kyr).
        curve: The name of the calibration curve.
        truncated: Whether an end of the curve cuts off part of the density, so that the limit on that side is the
            curve's and not the date's.
    """

    age: Floats
    density: Floats
    curve: str
    truncated: bool

    @property
    def mean(self) -> float:
        """The mean age (kyr)."""
        return float(np.trapezoid(self.age * self.density, self.age))

    @property
    def median(self) -> float:
        """The median age (kyr)."""
        return self.quantile(0.5)

    @overload
    def quantile(self, probability: float) -> float: ...
    @overload
    def quantile(self, probability: ArrayLike) -> Floats: ...
    def quantile(self, probability: ArrayLike) -> float | Floats:
        """The age (kyr) that the date is younger than with this probability."""
        wanted = np.asarray(probability, dtype=float)
        if not ((wanted > 0) & (wanted < 1)).all():
            raise InputError(f"A probability lies between 0 and 1, unlike {wanted}.")
        cumulative = np.r_[0, np.cumsum(self.density[1:] + self.density[:-1])]
        ages = np.interp(wanted, cumulative / cumulative[-1], self.age)
        return ages if wanted.ndim else float(ages)

    def regions(self, probability: float = 0.95) -> list[tuple[float, float, float]]:
        """The highest-density region, as (youngest, oldest, probability) for each of its separate ranges."""
        if not 0 < probability < 1:
            raise InputError(f"A probability lies between 0 and 1, unlike {probability}.")
        mass = self.density / self.density.sum()
        ranked = np.sort(mass)[::-1]
        inside = mass >= ranked[min(int(np.searchsorted(np.cumsum(ranked), probability)), len(mass) - 1)]
        edges = np.flatnonzero(np.diff(inside, prepend=False, append=False)).reshape(-1, 2)
        return [(float(self.age[i]), float(self.age[j - 1]), float(mass[i:j].sum())) for i, j in edges]

    def __repr__(self) -> str:
        low, high = self.quantile(0.025), self.quantile(0.975)
        cut = ", cut off by the curve's end" if self.truncated else ""
        return f"CalibratedDate(median {self.median:.3f} ka, 95% from {low:.3f} to {high:.3f}, {self.curve}{cut})"


@functools.lru_cache(maxsize=8)
def _yearly(curve: Curve) -> tuple[Floats, Floats, Floats]:
    steps = int(np.clip(round((curve.age[-1] - curve.age[0]) / _YEAR), 100, _MOST_STEPS))
    age = np.linspace(curve.age[0], curve.age[-1], steps + 1)
    mean, sigma = curve.at(age)
    return age, mean, sigma**2


def calibrate(
    age: float,
    error: float,
    curve: str | Curve,
    *,
    reservoir: float = 0.0,
    reservoir_error: float = 0.0,
    student_t: tuple[float, float] | None = None,
) -> CalibratedDate:
    """Calibrate one date. Everything is in kyr: 5700 ± 30 is `calibrate(5.7, 0.03, "IntCal20")`.

    At calendar age t, `age - reservoir` has the curve's mean μ(t) and the variance σ(t)² + error² + reservoir_error².

    Args:
        age: The 14C age.
        error: Its 1σ error.
        curve: A name such as Marine20, IntCal20 or SHCal20, or a `Curve`.
        reservoir: ΔR.
        reservoir_error: Its 1σ error.
        student_t: (a, b) for a Student-t with 2a degrees of freedom and b/a times that variance as its squared
            scale. None gives a Gaussian.

    Raises:
        InputError: If the date lies off the curve: older than its end, post-bomb, or over 2σ younger than its start.
    """
    curve = Curve.named(curve) if isinstance(curve, str) else curve
    if not np.isfinite([age, error, reservoir, reservoir_error]).all() or min(error, reservoir_error) < 0:
        raise InputError("A date, its ΔR and their errors must be finite numbers, and an error cannot be negative.")
    if student_t is not None and not all(0 < value < np.inf for value in student_t):
        raise InputError(f"The Student-t's a and b must be above 0, unlike {student_t}.")
    corrected, youngest, oldest = age - reservoir, curve.mean.min(), curve.mean.max()
    # A modern sample is measured as younger than the curve's start half of the time. Post-bomb ages get no such room.
    room = 2 * np.linalg.norm([error, reservoir_error, curve.sigma[curve.mean.argmin()]]) if age >= 0 else 0
    if not youngest - room <= corrected <= oldest:
        raise InputError(
            f"A 14C age of {age:g} kyr{f' less a ΔR of {reservoir:g}' if reservoir else ''} is "
            f"{'younger' if corrected < youngest else 'older'} than {curve.name}, which spans {youngest:g} to "
            f"{oldest:g} 14C kyr, so it cannot be calibrated."
        )
    if max(error, reservoir_error) > oldest - youngest:
        raise InputError(f"An error of {max(error, reservoir_error):g} kyr is wider than the whole of {curve.name}.")
    grid, mean, curve_variance = _yearly(curve)
    variance = curve_variance + error**2 + reservoir_error**2
    squared = (corrected - mean) ** 2 / variance
    misfit = squared / 2 if student_t is None else (student_t[0] + 0.5) * np.log1p(squared / (2 * student_t[1]))
    density = np.exp(misfit.min() - misfit) / np.sqrt(variance)
    held = np.flatnonzero(density > 1e-12 * density.max())
    kept = slice(max(held[0] - 1, 0), held[-1] + 2)
    # A Gaussian is at 5% of its peak where 0.7% of it lies beyond, which starts to move a 95% limit.
    truncated = bool(max(density[0], density[-1]) > 0.05 * density.max())
    return CalibratedDate(
        grid[kept].copy(), density[kept] / np.trapezoid(density[kept], grid[kept]), curve.name, truncated
    )


def calibrate_core(core: Core) -> list[CalibratedDate | None]:
    """Each of a core's dates calibrated alone, as the tables and figures show them. None for one off its curve."""
    dates = core.radiocarbon

    def one(row: int) -> CalibratedDate | None:
        try:
            return calibrate(
                dates.age[row],
                dates.error[row],
                core.curve(str(dates.curve[row])),
                reservoir=dates.reservoir[row],
                reservoir_error=dates.reservoir_error[row],
                student_t=TABLE_STUDENT_T,
            )
        except InputError:
            return None

    return [one(row) for row in range(len(dates))]
