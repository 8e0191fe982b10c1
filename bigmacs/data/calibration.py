"""Calibrate one radiocarbon date on its own, with a flat prior on its calendar age."""

from dataclasses import dataclass
from typing import overload

import numpy as np
from numpy.typing import ArrayLike

from bigmacs.arrays import Floats
from bigmacs.data import activity
from bigmacs.data.curve_names import ZONES, is_atmospheric, reservoir_share
from bigmacs.data.curves import Curve
from bigmacs.errors import InputError

_YEAR = 0.001
# The bomb's flanks cross a date's error within weeks, so ages after 1950 are told to about a week (kyr).
_WEEK = 0.00002
_MOST_STEPS = 100_000
# A Gaussian is at this share of its peak where 0.7% of it lies beyond, which starts to move a 95% limit.
_TRUNCATED = 0.05


@dataclass(frozen=True, eq=False, repr=False)
class CalibratedDate:
    """The calendar age of one radiocarbon date.

    Attributes:
        age: Evenly spaced calendar ages (kyr before 1950), a year apart on the published curves, and less after 1950.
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
        """The highest-density region, as (youngest, oldest, probability) for each separate range of ages (kyr)."""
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


def calibrate(
    age: float,
    error: float,
    curve: str | Curve,
    *,
    reservoir: float = 0.0,
    reservoir_error: float = 0.0,
    student_t: tuple[float, float] | None = None,
    unit: str | None = None,
) -> CalibratedDate:
    """Calibrate one date. Everything is in kyr: 5700 ± 30 is `calibrate(5.7, 0.03, "IntCal20")`.

    At calendar age t, `age - reservoir` has the curve's mean μ(t) and the variance σ(t)² + error² + reservoir_error².
    A date with a `unit`, or older than 30 kyr, is compared with the curve in F14C, where its error is symmetric.

    Args:
        age: The 14C age, or the measurement in `unit`.
        error: Its 1σ error.
        curve: A name that `Curve.named` takes, such as Marine20, NH1 or "60% Marine20 + 40% IntCal20"; or a `Curve`.
        reservoir: ΔR. In a mix it belongs to the marine part.
        reservoir_error: Its 1σ error.
        student_t: (a, b) for a Student-t with 2a degrees of freedom and b/a times that variance as its squared
            scale. None gives a Gaussian.
        unit: `F14C` (the fraction modern) or `pMC`, if `age` and `error` are in that. ΔR stays in kyr.

    Raises:
        InputError: If the date lies off the curve: older than its end, post-bomb with no zone, or over 2σ younger
            than its start.
    """
    curve = Curve.named(curve) if isinstance(curve, str) else curve
    if not np.isfinite([age, error, reservoir, reservoir_error]).all() or min(error, reservoir_error) < 0:
        raise InputError("A date, its ΔR and their errors must be finite numbers, and an error cannot be negative.")
    if student_t is not None and not all(0 < value < np.inf for value in student_t):
        raise InputError(f"The Student-t's a and b must be above 0, unlike {student_t}.")
    if unit is not None:
        unit = activity.unit_named(unit)
        if problem := activity.impossible(age, unit):
            raise InputError(f"{age:g} {unit} {problem}.")
        age, error = map(float, activity.to_age(age, error, unit))
    offset, offset_error = (reservoir_share(curve.name) * each for each in (reservoir, reservoir_error))
    _require_on_curve(curve, age, error, offset, offset_error)

    def density_at(grid: Floats) -> Floats:
        mean, sigma = curve.at(grid)
        predicted, spread = mean + offset, np.sqrt(sigma**2 + offset_error**2)
        measured, own = np.array(age), np.array(error)
        if unit is not None or age > activity.OLD:
            predicted, spread = activity.from_age(predicted, spread, "F14C")
            measured, own = activity.from_age(measured, own, "F14C")
        variance = spread**2 + own**2
        squared = (measured - predicted) ** 2 / variance
        misfit = squared / 2
        if student_t is not None:
            a, b = student_t
            misfit = (a + 0.5) * np.log1p(squared / (2 * b))
        return np.exp(misfit.min() - misfit) / np.sqrt(variance)

    grid = _even_grid(curve.age[0], curve.age[-1], _YEAR)
    if grid[0] < 0:
        uneven = np.r_[np.arange(grid[0], 0, _WEEK), grid[grid >= 0]]
        young, old = uneven[_support(density_at(uneven))][[0, -1]]
        grid = _even_grid(young, old, _WEEK) if young < 0 else grid[grid >= 0]
    density = density_at(grid)
    kept = _support(density)
    truncated = bool(max(density[0], density[-1]) > _TRUNCATED * density.max())
    grid, density = grid[kept].copy(), density[kept]
    return CalibratedDate(grid, density / np.trapezoid(density, grid), curve.name, truncated)


def _require_on_curve(curve: Curve, age: float, error: float, offset: float, offset_error: float) -> None:
    corrected, youngest, oldest = age - offset, curve.mean.min(), curve.mean.max()
    # A modern sample is measured as younger than the curve's start half of the time. A post-bomb age gets no such room
    # on a curve that ends before the bomb.
    post_bomb = age < 0 <= youngest
    room = 0 if post_bomb else 2 * np.linalg.norm([error, offset_error, curve.sigma[curve.mean.argmin()]])
    if not youngest - room <= corrected <= oldest:
        zone = f" It is post-bomb: give its zone as the curve ({', '.join(ZONES)})."
        raise InputError(
            f"A 14C age of {age:g} kyr{f' less a ΔR of {offset:g}' if offset else ''} is "
            f"{'younger' if corrected < youngest else 'older'} than {curve.name}, which spans {youngest:g} to "
            f"{oldest:g} 14C kyr, so it cannot be calibrated.{zone if post_bomb and is_atmospheric(curve.name) else ''}"
        )
    if max(error, offset_error) > oldest - youngest:
        raise InputError(f"An error of {max(error, offset_error):g} kyr is wider than the whole of {curve.name}.")


def _even_grid(young: float, old: float, step: float) -> Floats:
    return np.linspace(young, old, int(np.clip(round((old - young) / step), 100, _MOST_STEPS)) + 1)


def _support(density: Floats) -> slice:
    held = np.flatnonzero(density > 1e-12 * density.max())
    return slice(max(held[0] - 1, 0), held[-1] + 2)
