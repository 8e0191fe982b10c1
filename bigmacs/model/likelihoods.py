"""The likelihoods of radiocarbon, benthic δ18O and other ages, and the tables that they are read against."""

import math

import numpy as np
from torch import Tensor

from bigmacs.data.cores import Ages, Floats, Radiocarbon
from bigmacs.data.curves import Curve
from bigmacs.data.stacks import Stack
from sagpr.emissions.anchors import AnchorEmission
from sagpr.emissions.base import Emission
from sagpr.emissions.student import StudentEmission, student_log_prob
from sagpr.profiles.base import Profile
from sagpr.profiles.table import TableProfile

# An age given without an error is taken to be good to about a month (kyr).
LEAST_ERROR = 1e-4
# Of the scatter about a stack, one share lasts for millennia, as a core leads or lags or sits in other water, and
# another is common to samples that burrowing has mixed. The shares were chosen on held-out dates of pooled cores.
_SLOW_SHARE, _SLOW_TIME = 0.33, 2.0  # kyr
_MIXED_SHARE, _MIXED_DEPTH = 0.5, 0.015  # m
# Beyond the reach of any date nothing checks a lag, and values closer together than a typical one move with it.
# Held-out dates cannot see there, so this share was chosen on simulated cores.
_LAG_SHARE, _LAG_TIME, _DATE_REACH = 0.8, 1.0, 6.0  # kyr
_SCALE_SPREAD = 0.1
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


class RadiocarbonEmission(Emission):
    """14C age ~ T_2a(curve(z) + ΔR, sqrt(b/a) σ), with σ² = curve² + laboratory² + reservoir²."""

    absolute = True

    def __init__(self, positions: Floats, dates: Radiocarbon, curve: Curve, a: float, b: float) -> None:
        super().__init__(positions, np.c_[dates.age - dates.reservoir, dates.error**2 + dates.reservoir_error**2])
        self.curve, self.a, self.b = curve_profile(curve), a, b

    def log_prob(self, values: Tensor, latent: Tensor, profile: Profile) -> Tensor:
        mean, variance = self.curve.moments(latent)
        return student_log_prob(values[:, 0] - mean, variance + values[:, 1], self.a, self.b)

    def cell_log_prob(self, values: Tensor, latent: Tensor, width: Tensor, profile: Profile) -> Tensor:
        mean, variance = self.curve.cell_moments(latent, width)
        return student_log_prob(values[:, 0] - mean, variance + values[:, 1], self.a, self.b)

    def residuals(self, latent: Tensor) -> Tensor:
        """[..., M]: each date's distance from the curve, in standard deviations."""
        mean, variance = self.curve.moments(latent)
        return (self.values[:, 0] - mean) / (variance + self.values[:, 1]).sqrt()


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

    def reweigh(self, ages: Tensor, dated: Tensor) -> None:
        """Set how much each value counts, given their `ages` [M] and those of the core's dates. Here, in full."""


def _neighbours(scaled: Tensor) -> Tensor:
    """Σ exp(-|x_i - x_j|) over the other points j, for increasing x, in linear time."""
    return (scaled.logcumsumexp(0) - scaled).exp() + ((-scaled).flip(0).logcumsumexp(0).flip(0) + scaled).exp() - 2


class CorrelatedD18OEmission(D18OEmission):
    """δ18O that counts for what it is worth: y ~ T_2a(s μ(z) + h, sqrt(b/a) σ(z)), to the power 1 / Σ_j ρ_ij.

    ρ is the correlation of two residuals. The scale does not multiply σ, or too wide a σ would shrink it.
    The values must be in order of depth.
    """

    def _log_prob(self, values: Tensor, mean: Tensor, variance: Tensor) -> Tensor:
        return student_log_prob(values - self.shift - self.scale * mean, variance, self.a, self.b)

    def log_prior(self) -> Tensor:
        return -0.5 * (self.log_scale / _SCALE_SPREAD) ** 2

    def reweigh(self, ages: Tensor, dated: Tensor) -> None:
        slow, mixed = _neighbours(ages / _SLOW_TIME), _neighbours(self.positions / _MIXED_DEPTH)
        nearest = (ages[:, None] - dated).abs().amin(1)
        unchecked = (nearest / _DATE_REACH - 1).clamp(0, 1) * _neighbours(ages / _LAG_TIME)
        self.weights = 1 / (1 + _SLOW_SHARE * slow + _MIXED_SHARE * mixed + _LAG_SHARE * unchecked)
