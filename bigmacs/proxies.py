"""The likelihoods of radiocarbon, benthic δ18O and other ages."""

import math

import numpy as np
import torch
from torch import Tensor

from bigmacs.cores import Ages, Floats, Radiocarbon
from bigmacs.curves import Curve
from sagpr.emissions.anchors import AnchorEmission
from sagpr.emissions.base import Emission
from sagpr.emissions.student import StudentEmission, student_log_prob
from sagpr.profiles.base import Profile
from sagpr.profiles.table import TableProfile

# An age given without an error is taken to be good to about a month (kyr).
LEAST_ERROR = 1e-4
_KINDS = {"gaussian": "gaussian", "uniform": "uniform", "older_than": "above", "younger_than": "below"}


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

    def reweigh(self, latent: Tensor, profile: Profile | None) -> None:
        """Set how much each value counts, given draws [L, M] of their ages. Here, each counts in full."""


class CorrelatedD18OEmission(D18OEmission):
    """δ18O that counts for what it is worth."""

    LAG = 0.5
    TIME = 2.0
    SHARE = 0.5

    def moments(self, latent: Tensor, width: Tensor | None, profile: Profile) -> tuple[Tensor, Tensor]:
        spread = latent.new_tensor(12 * self.LAG**2)
        return profile.cell_moments(latent, (spread if width is None else spread + width.square()).sqrt())

    def reweigh(self, latent: Tensor, profile: Profile | None) -> None:
        scaled = latent.mean(0) / self.TIME
        neighbours = (
            (scaled.logcumsumexp(0) - scaled).exp() + ((-scaled).flip(0).logcumsumexp(0).flip(0) + scaled).exp() - 2
        )
        self.weights = 1 / (1 + self.SHARE * neighbours)
