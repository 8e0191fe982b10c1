"""Observations scattered about the profile by the generalised Student-t of Christen and Pérez (2009)."""

import dataclasses
import math

import torch
from torch import Tensor, nn

from sagpr.emissions.base import Emission
from sagpr.learnable import maximise
from sagpr.numerics.tensors import Values, as_float64
from sagpr.profiles.base import Profile
from sagpr.profiles.observations import Observations


def student_log_prob(residual: Tensor, variance: Tensor, a: float, b: float) -> Tensor:
    """The log density of `residual` under a Student-t with 2a degrees of freedom and squared scale (b/a) variance."""
    spread = 2 * b * variance
    constant = math.lgamma(a + 0.5) - math.lgamma(a) - 0.5 * math.log(math.pi)
    return constant - (a + 0.5) * (spread + residual.square()).log() + a * spread.log()


class StudentEmission(Emission):
    """y ~ T_2a(s μ(z) + h, sqrt(b/a) s σ(z)), where μ and σ are the profile's, h is a shift and s a scale.

    Args:
        positions: [M].
        values: [M].
        a: Half the degrees of freedom.
        b: The squared scale is b/a times the variance.
        shift: The starting h.
        scale: The starting s.
        learn_shift: Whether EM moves h.
        learn_scale: Whether EM moves s.
        prior: Whether to use the paper's prior, h ~ N(0, 1) and s² inverse-gamma(1, 1), or a flat one.
        errors: [M], or one value: a known σ of each value, in its units. It adds to σ, and the profile allows for it.
    """

    known_errors: Tensor | None

    def __init__(
        self,
        positions: Values,
        values: Values,
        a: float = 3.0,
        b: float = 4.0,
        shift: float = 0.0,
        scale: float = 1.0,
        learn_shift: bool = True,
        learn_scale: bool = True,
        prior: bool = True,
        errors: Values | None = None,
    ) -> None:
        super().__init__(positions, values)
        self.a, self.b, self.prior = a, b, prior
        self.shift = nn.Parameter(as_float64(shift), learn_shift)
        self.log_scale = nn.Parameter(as_float64(math.log(scale)), learn_scale)
        self.register_buffer("known_errors", None if errors is None else as_float64(errors).expand_as(self.values) + 0)
        if self.known_errors is not None and not (self.known_errors.isfinite() & (self.known_errors >= 0)).all():
            raise ValueError("errors must be finite, and 0 or more")

    @property
    def scale(self) -> Tensor:
        """The scale s, by which the profile is multiplied."""
        return self.log_scale.exp()

    def shift_and_scale(self) -> tuple[Tensor, Tensor]:
        return self.shift, self.scale

    @torch.no_grad()
    def absorb_rescaling(self, offset: float, factor: float) -> None:
        self.log_scale.copy_((self.scale / factor).log())
        self.shift.sub_(self.scale * offset)

    def _log_prob(self, values: Tensor, mean: Tensor, variance: Tensor) -> Tensor:
        return student_log_prob((values - self.shift) / self.scale - mean, variance, self.a, self.b) - self.log_scale

    def moments(self, latent: Tensor, width: Tensor | None, profile: Profile) -> tuple[Tensor, Tensor]:
        """The profile's mean μ and variance σ²: at `latent`, or averaged over cells of this `width` around it."""
        return profile.moments(latent) if width is None else profile.cell_moments(latent, width)

    def log_prob(self, values: Tensor, latent: Tensor, profile: Profile) -> Tensor:
        return self._log_prob(values, *self.moments(latent, None, profile))

    def cell_log_prob(self, values: Tensor, latent: Tensor, width: Tensor, profile: Profile) -> Tensor:
        return self._log_prob(values, *self.moments(latent, width, profile))

    def _widened(self, variance: Tensor, rows: Tensor | slice = slice(None)) -> Tensor:
        """The profile's `variance` plus the known error variance of these `rows`, in the profile's units."""
        return variance if self.known_errors is None else variance + (self.known_errors[rows] / self.scale).square()

    def log_prob_of_rows(self, rows: Tensor, latent: Tensor, width: Tensor | None, profile: Profile) -> Tensor:
        if self.known_errors is None:
            return super().log_prob_of_rows(rows, latent, width, profile)
        mean, variance = self.moments(latent, width, profile)
        return self._log_prob(self.values[rows], mean, self._widened(variance, rows))

    def for_profile(self, latent: Tensor) -> Observations:
        errors = self._widened(torch.zeros_like(self.weights)).detach().sqrt()
        return dataclasses.replace(super().for_profile(latent), errors=errors)

    def log_prior(self) -> Tensor | float:
        return -0.5 * self.shift**2 - 4 * self.log_scale - self.scale**-2 if self.prior else 0.0

    def standardised(self) -> Tensor:
        return ((self.values - self.shift) / self.scale).detach()

    def residuals(self, latent: Tensor, profile: Profile) -> Tensor:
        """[..., M]: each standardised value less the profile's mean at `latent`, in σ's that include known errors."""
        mean, variance = profile.moments(latent)
        return (self.standardised() - mean) / self._widened(variance).detach().sqrt()

    def m_step(self, latent: Tensor, profile: Profile) -> None:
        with torch.no_grad():
            mean, variance = self.moments(latent, None, profile)

        def objective() -> Tensor:
            return self._log_prob(self.values, mean, self._widened(variance)).mean(0) @ self.weights + self.log_prior()

        maximise(objective, [self.shift, self.log_scale])
