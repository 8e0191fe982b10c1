"""How a core's radiocarbon dates scatter about the curve, and what a new date would read.

A date reads curve(age) + ΔR + an error. Its stated variance is V = curve σ² + laboratory² + reservoir_error².
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from bigmacs.data.cores import Core, Floats
from bigmacs.data.curve_names import reservoir_share
from bigmacs.data.curves import Curve
from bigmacs.errors import InputError


@dataclass(frozen=True)
class StudentScatter:
    """A date's error is Student-t, with 2a degrees of freedom and the squared scale (b/a) V.

    Attributes:
        a: Half the degrees of freedom.
        b: With `a`, sets the scale.
    """

    a: float
    b: float

    def typical(self, stated: Floats, age: Floats) -> Floats:
        """The scale of the error (14C kyr) of a date with the `stated` variance V at a calendar `age`."""
        return np.sqrt(self.b / self.a * stated)

    def sample(self, stated: Floats, age: Floats, random: np.random.Generator, shared: bool = False) -> Floats:
        """[L, M]: errors (14C kyr) of dates with the `stated` variance V at each draw's calendar `age`, both [L, M].

        If `shared`, the M dates of a draw take the same random numbers.
        """
        return self.typical(stated, age) * random.standard_t(2 * self.a, (len(age), 1) if shared else age.shape)


@dataclass(frozen=True, eq=False, repr=False)
class MixedScatter:
    """A date's error is N(0, V + (sigma g)²), but for some wide and a few wild ones. g = 1 + age / doubling_age.

    Attributes:
        sigma: [L] (kyr): the core's own noise at age 0 and below, in each of the age model's draws.
        wide_sigma: [L] (kyr): what takes the place of `sigma` for a wide date.
        wide_share: The probability that a date is wide.
        wild_share: The probability that a date is wild: its whole error is then Cauchy.
        wild_scale: The scale of that Cauchy (kyr).
        doubling_age: The calendar age (kyr) at which the core's own noise is twice that at age 0.
        reworked_share: [L]: the probability that, in place of all that, a date is too old by a half-Cauchy amount.
            It is 0 in the draws that do not take the core to be reworked.
        reworked_scale: The scale of that amount (kyr).
        shared: The share of ΔR's variance that is common to the core's dates, and so is no part of V.
        common: [L]: that common error in each draw, in its own σ; None if there is none.
    """

    sigma: Floats
    wide_sigma: Floats
    wide_share: float
    wild_share: float
    wild_scale: float
    doubling_age: float
    reworked_share: Floats
    reworked_scale: float
    shared: float = 0.0
    common: Floats | None = None

    def typical(self, stated: Floats, age: Floats) -> Floats:
        """The σ (14C kyr) of a date that is neither wide nor wild, with the `stated` variance V at a calendar `age`."""
        return np.sqrt(stated + (np.median(self.sigma) * self._growth(age)) ** 2)

    def sample(self, stated: Floats, age: Floats, random: np.random.Generator, shared: bool = False) -> Floats:
        """As `StudentScatter.sample`."""
        shape = (len(age), 1) if shared else age.shape
        lot = random.random(shape)
        own = np.where(lot < self.wide_share, self.wide_sigma[:, None], self.sigma[:, None]) * self._growth(age)
        tame = np.sqrt(stated + own**2) * random.standard_normal(shape)
        far = random.standard_cauchy(shape)
        in_place = np.where(lot < 1 - self.wild_share, tame, self.wild_scale * far)
        return np.where(random.random(shape) < self.reworked_share[:, None], self.reworked_scale * abs(far), in_place)

    def _growth(self, age: Floats) -> Floats:
        return 1 + np.maximum(age, 0) / self.doubling_age

    def __repr__(self) -> str:
        return (
            f"MixedScatter(sigma about {np.median(self.sigma):.2g} kyr, {self.wide_share:.1%} near "
            f"{np.median(self.wide_sigma):.2g} kyr, {self.wild_share:.1%} wild)"
        )


Scatter = StudentScatter | MixedScatter


def own_variance(scatter: Scatter, offset_error: Floats | float) -> Floats | float:
    """The part of ΔR's variance that is a date's own."""
    return offset_error**2 * (1 - scatter.shared if isinstance(scatter, MixedScatter) else 1)


def common_error(scatter: Scatter, offset_error: Floats | float) -> Floats | float:
    """[L, M]: the rest of ΔR's error (kyr), which each draw has settled for all the core's dates."""
    if not isinstance(scatter, MixedScatter) or scatter.common is None:
        return 0.0
    return np.sqrt(scatter.shared) * scatter.common[:, None] * offset_error


def read_curve(curve: Curve, age: Floats) -> tuple[Floats, Floats]:
    """The curve's 14C age and σ at any calendar `age`. Past either end it goes on with a slope of 1."""
    inside = age.clip(curve.age[0], curve.age[-1])
    mean, sigma = curve.at(inside)
    return mean + age - inside, sigma


def predict_dates(
    core: Core,
    scatter: Scatter,
    depth: Floats,
    ages: Floats,
    error: ArrayLike,
    curve: str | Sequence[str] | Curve,
    reservoir: ArrayLike,
    reservoir_error: ArrayLike,
) -> Floats:
    """[L, M]: a new date (14C kyr) for each draw of the `ages` [L, M] at `depth` [M]."""
    error, reservoir, reservoir_error = (
        _per_depth(name, values, len(depth))
        for name, values in (("error", error), ("reservoir", reservoir), ("reservoir_error", reservoir_error))
    )
    if (error < 0).any() or (reservoir_error < 0).any():
        raise InputError("A date's error and its reservoir_error cannot be negative.")
    curves = _curves(core, curve, len(depth))
    mean, sigma = np.empty((2, *ages.shape))
    for each in set(curves):
        columns = [other is each for other in curves]
        mean[:, columns], sigma[:, columns] = read_curve(each, ages[:, columns])
    # Seeded by the depths, so that a call repeats, and yet depths that are asked for one by one share no noise.
    random = np.random.default_rng(np.frombuffer(depth.astype("<f8").tobytes(), "<u4"))
    offset, offset_error = np.array([reservoir_share(each.name) for each in curves]) * [reservoir, reservoir_error]
    own = scatter.sample(sigma**2 + error**2 + own_variance(scatter, offset_error), ages, random)
    return mean + offset + common_error(scatter, offset_error) + own


def _per_depth(name: str, values: ArrayLike, count: int) -> Floats:
    try:
        numbers = np.broadcast_to(np.asarray(values, dtype=float), count)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be one number (kyr), or one for each of the {count} depths.") from None
    if not np.isfinite(numbers).all():
        raise InputError(f"{name} must be a finite number (kyr) at every depth.")
    return numbers


def _curves(core: Core, curve: str | Sequence[str] | Curve, count: int) -> list[Curve]:
    def find(name: object) -> Curve:
        if isinstance(name, Curve):
            return name
        if not isinstance(name, str):
            raise InputError(f"A curve is a name such as Marine20, or a bigmacs.Curve, not {name!r}.")
        if name == "custom" and core.custom_curve is None:
            raise InputError(f"{core.name} has no custom curve. Name a published one, or give a bigmacs.Curve.")
        return core.curve(str(name))

    names = np.asarray(curve, dtype=object)
    if names.shape not in ((), (1,), (count,)):
        raise InputError(f"curve must be one curve, or one for each of the {count} depths.")
    return [find(name) for name in np.broadcast_to(names, count)]
