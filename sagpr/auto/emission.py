"""The default likelihood of a plain signal."""

import dataclasses
import math

import torch
from torch import Tensor

from sagpr.auto.pattern import TAILS, Pattern
from sagpr.auto.transform import Transform, self_prediction
from sagpr.emissions.autoregressive import AR1Terms, AutoregressiveEmission
from sagpr.emissions.student import student_log_prob
from sagpr.learnable import maximise
from sagpr.numerics.tensors import Values, as_float64
from sagpr.profiles.base import Profile
from sagpr.profiles.observations import Observations

_FITTING_DRAWS = 4


def pattern_of(profile: Profile) -> Pattern | None:
    """The pattern that a profile is or holds. One of the user's has none."""
    found = getattr(profile, "pattern", profile)
    return found if isinstance(found, Pattern) else None


class PlainEmission(AutoregressiveEmission):
    """T((y - h) / s) scatters about a `Pattern`'s level. About any other profile, y scatters independently.

    Where the pattern is not covered, a value has the density that it gets from the signal's own earlier value.

    Args:
        positions: [M], sorted.
        values: [M].
        errors: [M].
        weights: [M].
        rate: The signal's average rate, which turns gaps into latent distances.
    """

    gaps: Tensor
    known_errors: Tensor

    def __init__(self, positions: Values, values: Values, errors: Values, weights: Values, rate: float) -> None:
        super().__init__(positions, values, TAILS, TAILS, prior=False, errors=errors)
        self.weights = as_float64(weights)
        gaps = self.positions.diff(prepend=self.positions[:1]) * rate
        # What the signal's weights call doubtful is not carried on, and a repeated position counts as independent.
        trusted = (gaps > 0) & (self.weights.roll(1) >= self.weights / 2)
        self.register_buffer("gaps", gaps.masked_fill(~trusted, math.inf))

    def _standard(self) -> Tensor:
        return (self.values - self.shift) / self.scale

    def log_jacobian(self, profile: Profile) -> Tensor:
        pattern = pattern_of(profile)
        return (pattern.transform if pattern else Transform()).slope(self._standard()).log() - self.log_scale

    def alone(self, transform: Transform) -> Tensor:
        """[M]: the log density that the transformed values get from their own past."""
        return torch.from_numpy(self_prediction(transform(self.standardised()).cpu().numpy())).to(self.values.device)

    def ar1_terms(
        self, rows: Tensor, latent: Tensor, width: float | Tensor, profile: Profile, conditional: bool
    ) -> AR1Terms:
        if (pattern := pattern_of(profile)) is None:
            mean, variance = profile.cell_moments(latent, width + torch.zeros_like(latent))
            return AR1Terms(self._standard()[rows] - mean, torch.zeros_like(mean), self._widened(variance, rows))
        standard = self._standard()
        errors = pattern.transform.error(standard, self.known_errors / self.scale)
        level, slope, spread = pattern.read(
            latent, pattern.level, pattern.slope, pattern.spread if conditional else pattern.variance
        )
        gaps = self.gaps[rows] if conditional else torch.full_like(self.gaps[rows], math.inf)
        carried, variance = pattern.link(spread, gaps, errors[rows], errors[rows - 1])
        variance = variance + (1 + carried.square()) * (slope * width).square() / 12
        value = pattern.transform(standard[rows]) - level
        if pattern.covered.all():
            return AR1Terms(value, carried, variance)
        known = pattern.read(latent, pattern.covered + 0.0)[0] > 0.5
        # A residual of 0 has that density under this variance.
        peak = student_log_prob(level.new_zeros(()), level.new_ones(()), self.a, self.a)
        beyond = (2 * (peak - self.alone(pattern.transform)[rows])).exp()
        return AR1Terms(value * known, carried * known, torch.where(known, variance, beyond))

    def log_prob(self, values: Tensor, latent: Tensor, profile: Profile) -> Tensor:
        """As a `StudentEmission`'s. The samplers call `log_prob_of_rows` and `conditional_log_prob` instead."""
        return self._log_prob(values, *profile.moments(latent))

    def for_profile(self, latent: Tensor) -> Observations:
        return dataclasses.replace(super().for_profile(latent), gaps=self.gaps)

    def residuals(self, latent: Tensor, profile: Profile) -> Tensor:
        with torch.no_grad():
            own = self.ar1_terms(torch.arange(len(self.values), device=latent.device), latent, 0.0, profile, False)
        return own.residual / own.variance.sqrt()

    @torch.no_grad()
    def price_of_units(self, latent: Tensor, pattern: Pattern) -> float:
        """Laplace's Occam factor ½ log det(1 + F) along the path `latent` [M].

        F is the information on the shift and the log scale, whose priors have a σ of 1 in standard units.
        """
        own = self.ar1_terms(torch.arange(len(self.values), device=latent.device), latent, 0.0, pattern, True)
        standard = self._standard()
        slopes = pattern.transform.slope(standard) * torch.stack([torch.ones_like(standard), standard])
        slopes = (slopes - own.coefficient * slopes.roll(1, 1)) * (self.weights / own.variance).sqrt()
        return float(torch.linalg.eigvalsh(slopes @ slopes.T).clamp(min=0).log1p().sum()) / 2

    def m_step(self, latent: Tensor, profile: Profile) -> None:
        if (pattern := pattern_of(profile)) is None:
            return super().m_step(latent, profile)
        latent = latent[:_FITTING_DRAWS]
        with torch.no_grad():
            own = self.ar1_terms(torch.arange(len(self.values), device=latent.device), latent, 0.0, profile, True)
            level, covered = pattern.read(latent, pattern.level, pattern.covered + 0.0)
            weights = self.weights * (covered > 0.5) / latent.numel()

        def objective() -> Tensor:
            residuals = pattern.transform(self._standard()) - level
            fit = self.innovation_log_prob(residuals - own.coefficient * residuals.roll(1, 1), own.variance)
            return ((fit + self.log_jacobian(profile)) * weights).sum()

        return maximise(objective, [self.shift, self.log_scale], 6)
