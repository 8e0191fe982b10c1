"""The laws of radiocarbon dates' scatter about the calibration curve, and posterior predictive draws of new dates.

A date reads curve(age) + ΔR + an error. Its stated variance is V = curve σ² + laboratory² + reservoir_error².
In shapes, L counts the age model's draws and M the dates.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from bigmacs.arrays import Floats
from bigmacs.cores import Core
from bigmacs.data import Curve, reservoir_share
from bigmacs.errors import InputError


class Scatter(ABC):
    """The distribution of a radiocarbon date's error.

    Attributes:
        law: The distribution's name in stored files.
        per_draw: The unit of each field that has a value for each of the age model's draws.
        shared: The share of ΔR's variance that is common to the core's dates, and so is no part of V.
        common: [L]: that common error in each draw, in its own σ; None if there is none.
    """

    law: ClassVar[str]
    per_draw: ClassVar[Mapping[str, str]] = {}
    shared: float = 0.0
    common: Floats | None = None

    @abstractmethod
    def typical(self, stated: Floats, age: Floats) -> Floats:
        """The scale of the error (14C kyr) of a date that is no outlier, by its `stated` variance V and its `age`."""

    @abstractmethod
    def sample(self, stated: Floats, age: Floats, random: np.random.Generator, shared: bool = False) -> Floats:
        """Random errors [L, M] (14C kyr) of dates with the `stated` variance V, at each draw's calendar `age` [L, M].

        If `shared`, the M dates of a draw take the same random numbers.
        """

    @abstractmethod
    def sentences(self) -> Iterator[str]:
        """The distribution in plain words, for the report."""

    def own_variance(self, offset_error: Floats | float) -> Floats | float:
        """The part of ΔR's variance (kyr²) that is independent between dates, given ΔR's 1σ `offset_error`."""
        return offset_error**2 * (1 - self.shared)

    def common_error(self, offset_error: Floats | float) -> Floats | float:
        """The part of ΔR's error [L, M] (kyr) that all the core's dates share, in each draw."""
        return 0.0 if self.common is None else np.sqrt(self.shared) * self.common[:, None] * offset_error


@dataclass(frozen=True)
class StudentScatter(Scatter):
    """A date's error is Student-t, with 2a degrees of freedom and the squared scale (b/a) V.

    Attributes:
        a: Half the degrees of freedom.
        b: With `a`, sets the scale.
    """

    law = "student"
    a: float
    b: float

    def typical(self, stated: Floats, age: Floats) -> Floats:
        return np.sqrt(self.b / self.a * stated)

    def sample(self, stated: Floats, age: Floats, random: np.random.Generator, shared: bool = False) -> Floats:
        return self.typical(stated, age) * random.standard_t(2 * self.a, (len(age), 1) if shared else age.shape)

    def sentences(self) -> Iterator[str]:
        yield (
            f"A radiocarbon date's error is taken to be Student-t, with {2 * self.a:g} degrees of freedom and "
            f"{np.sqrt(self.b / self.a):.2f} times its stated σ as the scale. So a stray date pulls less than "
            "it would with a Gaussian error."
        )


@dataclass(frozen=True, eq=False, repr=False)
class MixedScatter(Scatter):
    """A date's error is N(0, V + (sigma g)²), g = 1 + age / doubling_age, mixed with wider and Cauchy outliers.

    Attributes:
        sigma: [L] (kyr): the core's own noise at age 0 and below, in each of the age model's draws.
        wide_sigma: [L] (kyr): the larger noise that takes the place of `sigma` for a "wide" date.
        wide_share: The probability that a date is wide.
        wild_share: The probability that a date is wild: its whole error is then Cauchy.
        wild_scale: The scale of that Cauchy (kyr).
        doubling_age: The calendar age (kyr) at which the core's own noise is twice that at age 0.
        reworked_share: [L]: the probability that, in place of all that, a date is too old by a half-Cauchy amount.
            It is 0 in the draws that do not take the core to be reworked.
        reworked_scale: The scale of that amount (kyr).
    """

    law = "mixed"
    per_draw: ClassVar[Mapping[str, str]] = {"sigma": "kyr", "wide_sigma": "kyr", "reworked_share": "1", "common": "1"}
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
        return np.sqrt(stated + (np.median(self.sigma) * self._growth(age)) ** 2)

    def sample(self, stated: Floats, age: Floats, random: np.random.Generator, shared: bool = False) -> Floats:
        shape = (len(age), 1) if shared else age.shape
        lot = random.random(shape)
        own = np.where(lot < self.wide_share, self.wide_sigma[:, None], self.sigma[:, None]) * self._growth(age)
        tame = np.sqrt(stated + own**2) * random.standard_normal(shape)
        far = random.standard_cauchy(shape)
        in_place = np.where(lot < 1 - self.wild_share, tame, self.wild_scale * far)
        return np.where(random.random(shape) < self.reworked_share[:, None], self.reworked_scale * abs(far), in_place)

    def sentences(self) -> Iterator[str]:
        yield (
            f"Beyond their stated errors, this core's radiocarbon dates scatter by {np.mean(self.sigma):.2g} kyr (1σ) "
            f"at 0 ka, and by more with age: twice that at {self.doubling_age:.1f} ka. The model expects "
            f"{self.wide_share:.0%} of dates to scatter by {np.mean(self.wide_sigma):.2g} kyr instead, and "
            f"{self.wild_share:.1%} to be far off."
        )
        if (reworked := np.mean(self.reworked_share > 0)) >= 0.05:
            yield (
                f"With a probability of {reworked:.0%} the core is reworked. The model then expects old carbon to make "
                f"{self.reworked_share.max():.0%} of dates too old, typically by {self.reworked_scale:.2g} kyr."
            )

    def _growth(self, age: Floats) -> Floats:
        return 1 + np.maximum(age, 0) / self.doubling_age

    def __repr__(self) -> str:
        wide = f"{self.wide_share:.1%} near {np.median(self.wide_sigma):.2g} kyr"
        return f"MixedScatter(sigma about {np.median(self.sigma):.2g} kyr, {wide}, {self.wild_share:.1%} wild)"


def read_curve(curve: Curve, age: Floats) -> tuple[Floats, Floats]:
    """The curve's (14C age, σ) in kyr at any calendar `age`, extrapolated past either end with a slope of 1."""
    inside = age.clip(curve.age[0], curve.age[-1])
    mean, sigma = curve.at(inside)
    return mean + age - inside, sigma


def read_curves(curves: Sequence[Curve], ages: Floats) -> Floats:
    """The 14C age and its σ, stacked as [2, L, M], at the calendar `ages` [L, M]. Column m is read on `curves[m]`."""
    readings = np.empty((2, *ages.shape))
    for column, curve in enumerate(curves):
        readings[..., column] = read_curve(curve, ages[:, column])
    return readings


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
    """Posterior predictive radiocarbon ages [L, M] (14C kyr), one for each draw of the `ages` [L, M] at `depth` [M]."""
    error = _per_depth("error", error, len(depth))
    reservoir = _per_depth("reservoir", reservoir, len(depth))
    reservoir_error = _per_depth("reservoir_error", reservoir_error, len(depth))
    if (error < 0).any() or (reservoir_error < 0).any():
        raise InputError("A date's error and its reservoir_error cannot be negative.")
    curves = _curves(core, curve, len(depth))
    mean, sigma = read_curves(curves, ages)
    # Seeded by the depths, so that a call repeats, and yet depths that are asked for one by one share no noise.
    random = np.random.default_rng(np.frombuffer(depth.astype("<f8").tobytes(), "<u4"))
    offset, offset_error = np.array([reservoir_share(each.name) for each in curves]) * [reservoir, reservoir_error]
    own = scatter.sample(sigma**2 + error**2 + scatter.own_variance(offset_error), ages, random)
    return mean + offset + scatter.common_error(offset_error) + own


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
