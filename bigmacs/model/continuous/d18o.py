"""The tempered likelihood of δ18O given a stack, with a shift and a scale that are integrated over."""

import math

import numpy as np
import torch
from torch import Tensor

from bigmacs.arrays import Floats, Mask
from bigmacs.cores import Core
from bigmacs.data import Stack
from bigmacs.model.likelihoods.d18o import D18OEmission, span_of
from sagpr import Profile, Unknown
from sagpr.extension import interpolate, nadaraya_watson, student_log_prob, unknowns_of

# A tempered likelihood has no marginal likelihood to fit these by. They were chosen on the held-out dates of 22
# Atlantic cores. The Student-t (a, b) has a sharp centre and three degrees of freedom.
STUDENT = (1.5, 0.6)
# Of the scatter about a stack, one share lasts for millennia, as a core sits in other water, and another is common to
# samples that bioturbation has mixed.
_SLOW_SHARE, _SLOW_TIME = 0.33, 2.0  # kyr
# On 26 records of over 400 kyr, residuals about LR04 correlate by 0.3, 0.11 and 0.03 at 0.5, 4 and 7.5 kyr.
_LONG_SLOW_TIME = 3.5
_MIXED_SHARE, _MIXED_DEPTH = 0.5, 0.015  # m
# The σ of the offset (‰) allows for water masses, laboratories and an uncorrected species (0.64 ‰). Benthic
# amplitudes agree to about a tenth.
_OFFSET_SIGMA, _LOG_SCALE_SIGMA = 0.45, 0.1
# The first offsets are about a stack's σ apart. They reach this far beyond those that put the core within its range.
_OFFSET_SPACING, _OFFSET_SLACK = 0.15, 0.3
# Within this many kyr past its ends, a stack fades into saying nothing.
_FADE = 2.0
# On a long record, changes slower than this (kyr, one σ) are the site's own. It leaves every glacial cycle in.
_DRIFT_TIME = 150.0


def _neighbour_correlations(scaled: Tensor) -> Tensor:
    """For each of the increasing points x_i, the sum of exp(-|x_i - x_j|) over the others, in linear time."""
    return (scaled.logcumsumexp(0) - scaled).exp() + ((-scaled).flip(0).logcumsumexp(0).flip(0) + scaled).exp() - 2


class TemperedD18O(D18OEmission):
    """y ~ T_2a(s μ(z) + h, sqrt(b/a) σ(z)), to the power 1 / Σ_j ρ_ij, where ρ is the correlation of two residuals.

    The scale does not multiply σ, or too wide a σ would shrink it. Past the stack's ends, μ and σ are those of all
    its values together. The values must be in order of depth.

    Attributes:
        offset: The shift's distance from its posterior mean, at the core's mean value. There it is independent of
            the scale. None if the shift is fixed.
        stretch: The log scale's distance from its posterior mean. None if the scale is fixed.
    """

    slow_time = _SLOW_TIME

    def __init__(self, core: Core, stack: Stack, shape: tuple[float, float]) -> None:
        super().__init__(core, shape)
        learn_shift, learn_scale = self.shift.requires_grad, self.log_scale.requires_grad
        self.pivot = float(core.d18o.value.mean()) if learn_shift else self.shift.item()
        self.prior_means = (self._pivot_shift().item(), self.log_scale.item())
        self.ends = span_of(stack)
        self.marginal_mean = float(stack.mean.mean())
        self.marginal_variance = float(stack.mean.var() + np.mean(stack.sigma**2))
        self.offset = Unknown(self._first_offsets(stack), continuous=True) if learn_shift else None
        # Three points √3 σ apart span a Gaussian. About a fixed shift, a scale moves the values as an offset would.
        apart, count = (1.5 * _LOG_SCALE_SIGMA, 1) if learn_shift else (_OFFSET_SPACING / 4, 6)
        self.stretch = Unknown(apart * np.arange(-count, count + 1), continuous=True) if learn_scale else None

    def _first_offsets(self, stack: Stack) -> Floats:
        """The first quadrature nodes for the shift (‰): those that bring the core's values within the stack's range."""
        low, high = np.quantile((self.values.numpy() - self.shift.item()) / self.scale.item(), (0.05, 0.95))
        least, most = sorted((high - stack.mean.max(), low - stack.mean.min()))
        likely = np.clip([-3 * _OFFSET_SIGMA, 3 * _OFFSET_SIGMA], least - _OFFSET_SLACK, most + _OFFSET_SLACK)
        count = max(2, math.ceil(np.ptp(likely) / 2 / _OFFSET_SPACING))
        return likely.mean() + _OFFSET_SPACING * np.arange(-count, count + 1)

    def _pivot_shift(self) -> Tensor:
        """The shift (‰) reparametrised as h' in y = p + scale (μ + h' - p), where p is the `pivot`."""
        return (self.shift - self.pivot) / self.scale + self.pivot

    def _candidates(self) -> tuple[Tensor, Tensor]:
        """The reparametrised shift h' and the log scale, at each quadrature node of the two."""
        shift = self._pivot_shift() if self.offset is None else self._pivot_shift() + self.offset.value
        return shift, self.log_scale if self.stretch is None else self.log_scale + self.stretch.value

    def stack_moments(self, latent: Tensor, width: Tensor | None, profile: Profile) -> tuple[Tensor, Tensor]:
        """The stack's own μ and σ² at `latent`, or over cells of this `width`. `moments` widens them past its ends."""
        return super().moments(latent, width, profile)

    def moments(self, latent: Tensor, width: Tensor | None, profile: Profile) -> tuple[Tensor, Tensor]:
        mean, variance = self.stack_moments(latent, width, profile)
        past = (torch.maximum(self.ends[0] - latent, latent - self.ends[1]) / _FADE).clamp_(0, 1)
        far_variance = self.marginal_variance * self.a / self.b
        return mean + past * (self.marginal_mean - mean), variance + past * (far_variance - variance)

    def _log_prob(self, values: Tensor, mean: Tensor, variance: Tensor) -> Tensor:
        shift, log_scale = self._candidates()
        residual = values - self.pivot - log_scale.exp() * (mean - self.pivot + shift)
        return student_log_prob(residual, variance, self.a, self.b)

    def log_prior(self) -> Tensor:
        unknowns, sigmas = (self.offset, self.stretch), (_OFFSET_SIGMA, _LOG_SCALE_SIGMA)
        total = torch.zeros_like(self.shift)
        for unknown, value, expected, sigma in zip(unknowns, self._candidates(), self.prior_means, sigmas, strict=True):
            if unknown is not None:
                total = total - 0.5 * ((value - expected) / sigma) ** 2 - math.log(sigma * math.sqrt(2 * math.pi))
        return total

    def adapt(self, ages: Tensor, profile: Profile) -> None:
        """Set each value's tempering weight from its correlation with its neighbours, given their `ages` [M]."""
        slow = _neighbour_correlations(ages / self.slow_time)
        mixed = _neighbour_correlations(self.positions / _MIXED_DEPTH)
        self.weights = 1 / (1 + _SLOW_SHARE * slow + _MIXED_SHARE * mixed)

    @torch.no_grad()
    def m_step(self, latent: Tensor, profile: Profile) -> None:
        """Set the shift and the scale to their posterior means, and re-centre their quadrature grids on those."""
        shift, log_scale = self._candidates()
        self.log_scale.copy_(log_scale)
        self.shift.copy_(self.pivot + self.scale * (shift - self.pivot))
        for unknown in unknowns_of(self):
            unknown.move(-unknown.value)


class DriftingD18O(TemperedD18O):
    """δ18O of a long record, whose shift drifts. It and the stack are detrended, so the likelihood has no shift.

    Attributes:
        measured: [M]: the values as given. `values` are those less their trend.
        trend: [2, K]: ages, and the stack's trend at each.
    """

    measured: Tensor
    trend: Tensor
    slow_time = _LONG_SLOW_TIME

    def __init__(self, core: Core, stack: Stack, shape: tuple[float, float]) -> None:
        super().__init__(core, stack, shape)
        self.offset = None
        self.register_buffer("measured", self.values.clone())
        self.register_buffer("trend", self.values.new_tensor([[0, 1], [self.marginal_mean] * 2]))
        self.values = self.measured - self.pivot
        self.marginal_mean = 0.0

    def adapt(self, ages: Tensor, profile: Profile) -> None:
        super().adapt(ages, profile)
        self.values = self.measured - nadaraya_watson(self.measured, self.weights, ages, _DRIFT_TIME)
        # The stack is smoothed over the ages that the core covers, so that both trends have the same edge bias.
        low, high = (min(max(float(age), profile.bounds[0]), profile.bounds[1]) for age in ages[[0, -1]])
        grid = torch.linspace(low, high + 1, math.ceil(high - low) + 2, dtype=ages.dtype, device=ages.device)
        smooth = nadaraya_watson(profile.moments(grid)[0], torch.ones_like(grid), grid, _DRIFT_TIME)
        self.trend = torch.stack([grid, smooth])

    def stack_moments(self, latent: Tensor, width: Tensor | None, profile: Profile) -> tuple[Tensor, Tensor]:
        mean, variance = super().stack_moments(latent, width, profile)
        return mean - interpolate(latent, *self.trend, even=True)[0], variance

    def _log_prob(self, values: Tensor, mean: Tensor, variance: Tensor) -> Tensor:
        _, log_scale = self._candidates()
        return student_log_prob(values - log_scale.exp() * mean, variance, self.a, self.b)

    def standardised(self) -> Tensor:
        return ((self.measured - self.shift) / self.scale).detach()

    def residuals(self, latent: Tensor, profile: Profile) -> Tensor:
        mean, variance = self.stack_moments(latent, None, profile)
        return (self.values / self.scale - mean) / variance.sqrt()

    @torch.no_grad()
    def local_shift(self, ages: Tensor, rows: Mask, profile: Profile) -> float:
        return float(np.median((self.measured - self.scale * profile.moments(ages)[0]).cpu().numpy()[rows]))

    @torch.no_grad()
    def m_step(self, latent: Tensor, profile: Profile) -> None:
        """Update the scale, and set `shift` to the mean of the drifting shift, for reporting and for stacking."""
        super().m_step(latent, profile)
        self.shift.copy_(self.measured.mean() - self.scale * profile.moments(latent)[0].mean())
