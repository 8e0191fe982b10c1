"""The default likelihood of `align_signals`."""

import dataclasses
import math

import torch
from torch import Tensor

from sagpr.auto.model.table import STUDENT_A, AR1Table, ar1_table
from sagpr.auto.model.transform import AsinhTransform, random_walk_log_prob
from sagpr.auto.standard import Array, ShiftScale
from sagpr.emissions.autoregressive import AR1Terms, AutoregressiveEmission
from sagpr.emissions.student import student_log_prob
from sagpr.learnable import maximise
from sagpr.numerics.tensors import as_float64
from sagpr.profiles.base import Profile
from sagpr.profiles.observations import Observations

_FITTING_DRAWS = 4


class TransformedEmission(AutoregressiveEmission):
    """T((y - h) / s) has a Student-t AR(1) residual about an `AR1Table`. About other profiles, y's are independent.

    Where the table is not covered, a value has its density under the null model, a random walk. With `autoregressive`
    set to False the residuals are independent: in the likelihood, in the M-step, and in the profile that is rebuilt.

    Args:
        positions: [M], sorted.
        values: [M].
        errors: [M].
        weights: [M].
        rate: The signal's average rate, which turns gaps into latent distances.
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
        table = ar1_table(profile)
        return (table.transform if table else AsinhTransform()).slope(self._standard()).log() - self.log_scale

    def null_log_prob(self, transform: AsinhTransform) -> Tensor:
        """The log density [M] of each transformed value under the null model: a random walk, with no profile."""
        return as_float64(random_walk_log_prob(transform(self.standardised()).cpu().numpy())).to(self.values.device)

    def ar1_terms(
        self, rows: Tensor, latent: Tensor, width: float | Tensor, profile: Profile, conditional: bool
    ) -> AR1Terms:
        standard = self._standard()
        if (table := ar1_table(profile)) is None:
            mean, variance = profile.cell_moments(latent, width + torch.zeros_like(latent))
            return AR1Terms(standard[rows] - mean, torch.zeros_like(mean), self._widened(variance, rows))
        conditional &= self.autoregressive
        errors = table.transform.error(standard, self.known_errors / self.scale)
        column = table.ar1_variance if conditional else table.variance
        level, slope, variance = table.read(latent, table.level, table.slope, column)
        gaps = self.gaps[rows] if conditional else torch.full_like(self.gaps[rows], math.inf)
        coefficient, variance = table.ar1_step(variance, gaps, errors[rows], errors[rows - 1])
        variance = variance + (1 + coefficient.square()) * (slope * width).square() / 12
        residual = table.transform(standard[rows]) - level
        if table.covered.all():
            return AR1Terms(residual, coefficient, variance)
        # Where it is not covered, the residual is 0, with the variance under which that has the null model's density.
        peak = student_log_prob(level.new_zeros(()), level.new_ones(()), self.a, self.a)
        covered, null_variance = table.covers(latent), (2 * (peak - self.null_log_prob(table.transform)[rows])).exp()
        return AR1Terms(residual * covered, coefficient * covered, torch.where(covered, variance, null_variance))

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
        """The log marginal likelihood that a free shift and scale cost, along one path `latent` [1, M].

        In Laplace's approximation it is ½ log det(1 + F), where F is the Fisher information on the shift and the log
        scale, whose priors have a σ of 1 in standard units.
        """
        terms, standard = self._all_terms(latent, table, conditional=True), self._standard()
        slopes = table.transform.slope(standard) * torch.stack([torch.ones_like(standard), standard])
        slopes = (slopes - terms.coefficient * slopes.roll(1, 1)) * (self.weights / terms.variance).sqrt()
        return float(torch.linalg.eigvalsh(slopes @ slopes.T).clamp(min=0).log1p().sum()) / 2

    def m_step(self, latent: Tensor, profile: Profile) -> None:
        if (table := ar1_table(profile)) is None:
            return super().m_step(latent, profile)
        latent = latent[:_FITTING_DRAWS]
        terms, level = self._all_terms(latent, table, conditional=True), table.level_at(latent)
        weights = self.weights * table.covers(latent) / latent.numel()

        def objective() -> Tensor:
            residuals = table.transform(self._standard()) - level
            fit = self.innovation_log_prob(residuals - terms.coefficient * residuals.roll(1, 1), terms.variance)
            return ((fit + self.log_jacobian(table)) * weights).sum()

        return maximise(objective, [self.shift, self.log_scale], iterations=6)
