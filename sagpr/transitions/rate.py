"""Transitions stated through the relative increment v = Δz / (r Δx), where r is the signal's average rate."""

import math
from abc import abstractmethod
from collections.abc import Sequence
from typing import Literal

import numpy as np
import scipy.optimize
import torch
from torch import Tensor

from sagpr.numerics.tensors import Values, as_float64, nadaraya_watson
from sagpr.transitions.base import Steps
from sagpr.transitions.increment import IncrementTransition

RateMode = Literal["fixed", "constant", "adaptive"]
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(48)
# One M-step changes log r by at most this, about a factor of two.
_LONGEST_MOVE = 0.7
# A step held at a bound of v would earn the Jacobian for nothing, and r would run away. This is charged for each unit
# of log v by which it oversteps.
_OVERSTEP_PENALTY = 20


class RateTransition(IncrementTransition):
    """A transition given by the density of v. Subclass it and write `log_density`.

    The density of the increment is that of v times 1 / (r Δx), renormalised within each regime.

    Args:
        rate: r, in latent units per unit of position: one value, or one per step.
        cuts: The least v, the cuts between regimes, and the greatest v.
        rate_mode: Keep r `fixed`, learn one `constant` r, or make it `adaptive`: the Gaussian-weighted geometric
            mean of Δz / Δx around each step.
        bandwidth: The σ of those weights, in latent units.
    """

    rate: Tensor
    cuts: Tensor
    bandwidth: Tensor

    def __init__(
        self, rate: Values, cuts: Sequence[float], rate_mode: RateMode = "constant", bandwidth: float = 1.0
    ) -> None:
        super().__init__()
        self.register_buffer("rate", as_float64(rate).reshape(-1))
        self.register_buffer("cuts", as_float64(cuts))
        if not (self.rate > 0).all() or self.cuts[0] <= 0 or not (self.cuts.diff() > 0).all():
            raise ValueError(f"the rate must be above 0, and the bounds of v positive and increasing, not {cuts}")
        self.regimes = len(cuts) - 1
        self.rate_mode = rate_mode
        self.register_buffer("bandwidth", as_float64(bandwidth))

    @abstractmethod
    def log_density(self, relative: Tensor) -> Tensor:
        """The log density of the relative increment v > 0, up to a constant."""

    def log_masses(self) -> Tensor:
        """[K]: the log integral of the density of v over each regime, by Gauss-Legendre quadrature in log v."""
        low, width = self.cuts[:-1, None].log(), self.cuts.log().diff()[:, None]
        log_v = low + width * (self.cuts.new_tensor(_NODES) + 1) / 2
        return torch.logsumexp(self.log_density(log_v.exp()) + log_v + (width * low.new_tensor(_WEIGHTS) / 2).log(), 1)

    def typical(self, steps: Steps) -> Tensor:
        return steps.gap * (self.rate if len(self.rate) == 1 else self.rate[steps.index])

    def edges(self, steps: Steps) -> Tensor:
        return self.typical(steps)[:, None] * self.cuts

    def regime(self, previous: Tensor, current: Tensor, steps: Steps) -> Tensor:
        return self._regime((current - previous) / self.typical(steps))

    def _regime(self, relative: Tensor) -> Tensor:
        # Counting in bytes is several times faster than a binary search that mispredicts every branch.
        count = torch.zeros_like(relative, dtype=torch.uint8)
        for cut in self.cuts[1:-1]:
            count += relative >= cut
        return count.long()

    def increment_log_prob(self, increments: Tensor, steps: Steps) -> Tensor:
        scale = self.typical(steps)
        relative = increments / scale
        inside = relative.clamp(self.cuts[0], self.cuts[-1])
        log_prob = self.log_density(inside) - self.log_masses().take(self._regime(inside)) - scale.log()
        return log_prob.masked_fill(inside != relative, -math.inf)

    def m_step(self, paths: Tensor, steps: Steps) -> None:
        if self.rate_mode == "adaptive":
            self.rate = self.local_rate(paths, steps)
        elif self.rate_mode == "constant":
            self.rate = self.rate * self._best_factor(paths, steps)
        super().m_step(self._within_bounds(paths.diff(), steps), steps)

    def _within_bounds(self, increments: Tensor, steps: Steps) -> Tensor:
        """Paths from 0 with these `increments`, each clamped to the bounds of v, which a new rate may have moved."""
        edges = self.edges(steps)
        increments = increments.clamp(edges[:, 0] * (1 + 1e-6), edges[:, -1] * (1 - 1e-6))
        return torch.nn.functional.pad(increments.cumsum(1), (1, 0))

    @torch.no_grad()
    def _best_factor(self, paths: Tensor, steps: Steps) -> float:
        """The factor on the rate r that maximises EM's expected log prior of the `paths`."""
        log_switch = self.log_switch(steps)

        def loss(log_factor: float) -> float:
            wanted = paths.diff() / math.exp(log_factor)
            scaled = self._within_bounds(wanted, steps)
            overstep = (wanted / scaled.diff()).log().abs().mean()
            return log_factor + (_OVERSTEP_PENALTY * overstep - self.log_terms(scaled, steps, log_switch).mean()).item()

        best = scipy.optimize.minimize_scalar(loss, bounds=(-_LONGEST_MOVE, _LONGEST_MOVE), options={"xatol": 2e-3})
        return math.exp(best.x)

    def local_rate(self, paths: Tensor, steps: Steps) -> Tensor:
        """[S]: the adaptive rate r: the Gaussian-weighted geometric mean of the paths' slopes around each step."""
        log_rates = (paths.diff() / steps.gap).log().mean(0)
        return self.smooth(log_rates, torch.ones_like(log_rates), paths).exp()

    def smooth(self, values: Tensor, weights: Tensor, paths: Tensor) -> Tensor:
        """[S]: the steps' `values` [S], with `weights`, smoothed by a Gaussian kernel along the mean of `paths`."""
        mean = paths.mean(0)
        return nadaraya_watson(values, weights, (mean[1:] + mean[:-1]) / 2, float(self.bandwidth))
