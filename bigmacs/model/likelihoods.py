"""The likelihoods of radiocarbon, benthic δ18O and other ages, and the tables that they are read against."""

import math
from abc import abstractmethod

import numpy as np
from torch import Tensor

from bigmacs.data.cores import Ages, Floats, Radiocarbon
from bigmacs.data.curves import Curve
from bigmacs.data.stacks import Stack
from sagpr.emissions.anchors import AnchorEmission
from sagpr.emissions.base import Emission
from sagpr.emissions.student import StudentEmission, student_log_prob
from sagpr.observations import Observations
from sagpr.profiles.base import Profile
from sagpr.profiles.table import TableProfile

# An age given without an error is taken to be good to about a month (kyr).
LEAST_ERROR = 1e-4
_KINDS = {"gaussian": "gaussian", "uniform": "uniform", "older_than": "above", "younger_than": "below"}


def target_profile(stack: Stack | None) -> TableProfile:
    """The stack as a profile. Without δ18O nothing reads it."""
    return TableProfile(stack.age, stack.mean, stack.sigma) if stack else TableProfile([0, 1], 0, 1)


def curve_profile(curve: Curve) -> TableProfile:
    """The curve, continued at both ends with a slope of 1. Held flat, it would fit an old date at any older age."""
    far = np.array([-1e5, 1e5])
    ends = curve.age[[0, -1]] + far, curve.mean[[0, -1]] + far, curve.sigma[[0, -1]]
    return TableProfile(
        *(np.r_[end[0], column, end[1]] for end, column in zip(ends, (curve.age, curve.mean, curve.sigma), strict=True))
    )


class DateEmission(Emission):
    """Radiocarbon dates on one curve: 14C age = curve(z) + ΔR + an error, whose law a subclass gives.

    A date's stated variance is curve² + laboratory² + reservoir².
    """

    absolute = True

    def __init__(self, positions: Floats, dates: Radiocarbon, curve: Curve) -> None:
        super().__init__(positions, np.c_[dates.age - dates.reservoir, dates.error**2 + dates.reservoir_error**2])
        self.curve = curve_profile(curve)

    @abstractmethod
    def error_log_prob(self, error: Tensor, stated: Tensor, age: Tensor) -> Tensor:
        """The log density of an `error`, given its `stated` variance and the calendar `age`."""

    def ordinary_variance(self, stated: Tensor, age: Tensor) -> Tensor:
        """The variance that outliers are judged by."""
        return stated

    def log_prob(self, values: Tensor, latent: Tensor, profile: Profile) -> Tensor:
        mean, variance = self.curve.moments(latent)
        return self.error_log_prob(values[:, 0] - mean, variance + values[:, 1], latent)

    def cell_log_prob(self, values: Tensor, latent: Tensor, width: Tensor, profile: Profile) -> Tensor:
        mean, variance = self.curve.cell_moments(latent, width)
        return self.error_log_prob(values[:, 0] - mean, variance + values[:, 1], latent)

    def residuals(self, latent: Tensor) -> Tensor:
        """[..., M]: each date's distance from the curve, in standard deviations."""
        mean, variance = self.curve.moments(latent)
        return (self.values[:, 0] - mean) / self.ordinary_variance(variance + self.values[:, 1], latent).sqrt()


class StudentDates(DateEmission):
    """Errors are Student-t, with 2a degrees of freedom and b/a times the stated variance. `shape` is (a, b)."""

    def __init__(self, positions: Floats, dates: Radiocarbon, curve: Curve, shape: tuple[float, float]) -> None:
        super().__init__(positions, dates, curve)
        self.a, self.b = shape

    def error_log_prob(self, error: Tensor, stated: Tensor, age: Tensor) -> Tensor:
        return student_log_prob(error, stated, self.a, self.b)


def age_emission(positions: Floats, ages: Ages) -> AnchorEmission:
    """Other ages as anchors of the latent axis."""
    sided = np.isin(ages.kind, ("older_than", "younger_than"))
    error = np.where(sided, ages.error, np.maximum(ages.error, LEAST_ERROR))
    return AnchorEmission(positions, ages.age, error, [_KINDS[kind] for kind in ages.kind])


class D18OEmission(StudentEmission):
    """δ18O about the stack, as in the paper. The values must lie within the stack's ages, `span`."""

    span: tuple[float, float] = (-math.inf, math.inf)

    def support(self) -> Tensor:
        # Ages increase with depth, so limits on the top and bottom values hold all the others.
        support = super().support().clone()
        support[0, self.positions.argmin()], support[1, self.positions.argmax()] = self.span
        return support

    def for_profile(self, latent: Tensor) -> Observations:
        # A stack's σ is that of single values, so the weights that temper an alignment are kept from it.
        return Observations.alike(latent, self.standardised())
