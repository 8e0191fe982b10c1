"""The default likelihood of `align_signals`."""

import dataclasses
import math

import torch
from torch import Tensor

from sagpr.auto.model.table import STUDENT_A, AR1Table
from sagpr.auto.model.transform import AsinhTransform
from sagpr.auto.standard import Array, ShiftScale
from sagpr.emissions.autoregressive import AR1Terms, AutoregressiveEmission
from sagpr.learnable import maximise
from sagpr.numerics.tensors import as_float64
from sagpr.profiles.base import Profile
from sagpr.profiles.observations import Observations

_FITTING_DRAWS = 4


class TransformedEmission(AutoregressiveEmission):
    """Values y for which T((y - h) / s) has Student-t AR(1) residuals, by the profile's transform T and AR(1) model.

    Where that profile has no data, a value has its density under the null model, a random walk. If the profile has no
    such model, or `autoregressive` is False, the likelihood, M-step and rebuild take the residuals as independent.

    Args:
        positions: [M], sorted.
        values: [M].
        errors: [M]: the known σ of each value.
        weights: [M]: how many observations each value counts as.
        rate: The signal's average rate, which turns gaps between positions into latent distances.
        units: The starting shift h and scale s.
    """

    gaps: Tensor
    known_errors: Tensor

    def __init__(
        self, positions: Array, values: Array, errors: Array, weights: Array, rate: float, units: ShiftScale
    ) -> None:
        super().__init__(positions, values, STUDENT_A, STUDENT_A, *units, prior=False, errors=errors)
        self.weights = as_float64(weights)
        gaps = self.positions.diff(prepend=self.positions[:1]) * rate
        # A residual is conditioned neither on one of far less weight, nor on one at the same position.
        conditioned = (gaps > 0) & (self.weights.roll(1) >= self.weights / 2)
        self.register_buffer("gaps", gaps.masked_fill(~conditioned, math.inf))

    def _standard(self) -> Tensor:
        return (self.values - self.shift) / self.scale

    def log_jacobian(self, profile: Profile) -> Tensor:
        model, standard = profile._residual_model(), self._standard()
        return (model.log_jacobian(standard) if model else AsinhTransform().slope(standard).log()) - self.log_scale

    def ar1_terms(
        self, rows: Tensor, latent: Tensor, width: float | Tensor, profile: Profile, conditional: bool
    ) -> AR1Terms:
        if model := profile._residual_model():
            errors, gaps = self.known_errors / self.scale, self.gaps if conditional and self.autoregressive else None
            return AR1Terms(*model.ar1_terms(self._standard(), errors, gaps, rows, latent, width))
        mean, variance = profile.cell_moments(latent, width + torch.zeros_like(latent))
        return AR1Terms(self._standard()[rows] - mean, torch.zeros_like(mean), self._widened(variance, rows))

    @torch.no_grad()
    def _all_terms(self, latent: Tensor, profile: Profile, conditional: bool) -> AR1Terms:
        return self.ar1_terms(torch.arange(len(self.values), device=latent.device), latent, 0.0, profile, conditional)

    def for_profile(self, latent: Tensor) -> Observations:
        seen = super().for_profile(latent)
        return dataclasses.replace(seen, gaps=self.gaps) if self.autoregressive else seen

    def residuals(self, latent: Tensor, profile: Profile) -> Tensor:
        terms = self._all_terms(latent, profile, conditional=False)
        return terms.residual / terms.variance.sqrt()

    @torch.no_grad()
    def occam_penalty(self, latent: Tensor, table: AR1Table) -> float:
        """The loss of log marginal likelihood from leaving the shift and scale free, given one path `latent` [1, M].

        In Laplace's approximation it is ½ log det(1 + F), where F is the Fisher information on the shift and the log
        scale, whose priors have a σ of 1 in standard units.
        """
        terms, standard = self._all_terms(latent, table, conditional=True), self._standard()
        slopes = table.transform.slope(standard) * torch.stack([torch.ones_like(standard), standard])
        slopes = (slopes - terms.coefficient * slopes.roll(1, 1)) * (self.weights / terms.variance).sqrt()
        return float(torch.linalg.eigvalsh(slopes @ slopes.T).clamp(min=0).log1p().sum()) / 2

    def m_step(self, latent: Tensor, profile: Profile) -> None:
        if (model := profile._residual_model()) is None:
            return super().m_step(latent, profile)
        latent = latent[:_FITTING_DRAWS]
        terms = self._all_terms(latent, profile, conditional=True)
        weights = self.weights * model.covers(latent) / latent.numel()

        def objective() -> Tensor:
            residuals = model.residuals(self._standard(), latent)
            fit = self.innovation_log_prob(residuals - terms.coefficient * residuals.roll(1, 1), terms.variance)
            return ((fit + self.log_jacobian(profile)) * weights).sum()

        return maximise(objective, [self.shift, self.log_scale], iterations=6)
