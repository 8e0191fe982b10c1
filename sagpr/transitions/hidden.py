"""Transitions whose rate is the state of a hidden Markov model (HMM), so that the smoother integrates over it."""

import math
from abc import abstractmethod

import numpy as np
import scipy.special
import torch
from torch import Tensor

from sagpr.numerics.tensors import Values, as_float64
from sagpr.transitions.base import Steps, Transition

# The gamma law of a leap, or of a dispersed increment, counts as ending where this much of it lies beyond.
_TAIL = 1e-5
# A rate that is held through a step gives it one exact increment. In `log_prob` that has this σ, in logs.
_LEAST_SIGMA = 0.01


class HiddenRateTransition(Transition):
    """dz/dx = exp(level + deviation), where both are hidden, and jump on grids as a Markov process in position.

    The deviation jumps often and the level seldom. Neither depends on where the signal was sampled. Subclass it, and
    write `deviation_jumps`. The first deviation follows the stationary law of those jumps. Write `dispersion` too if
    sharp anchors may lie on a line: without it, they select the paths that hold one rate of the grid exactly.

    Args:
        levels: [G], increasing: the values of the log rate's slow part. A rate is in latent units per unit of position.
        deviations: [D], increasing: the values of the log rate's fast part.
        restarts: The indices of positions at which the level and the deviation are drawn afresh.
        leaps: Rows of (step, mean, σ): steps whose increment has this gamma prior, whatever their length. The deviation
            is drawn afresh after each.

    Attributes:
        level: [N], or empty before a first alignment: the posterior mean of the level at each position.
        reached: [2], or empty: the indices of the least and the greatest level in the latest draws.
    """

    smoothers = ("rate_hmm",)
    levels: Tensor
    deviations: Tensor
    restarts: Tensor
    leaps: Tensor
    level: Tensor
    reached: Tensor

    def __init__(self, levels: Values, deviations: Values, restarts: Values = (), leaps: Values = ()) -> None:
        super().__init__()
        self.register_buffer("levels", as_float64(levels).reshape(-1))
        self.register_buffer("deviations", as_float64(deviations).reshape(-1))
        if not all(len(grid) and (grid.diff() > 0).all() for grid in (self.levels, self.deviations)):
            raise ValueError("the levels and the deviations must each be one or more increasing values")
        self.register_buffer("restarts", as_float64(restarts).long())
        self.register_buffer("leaps", as_float64(leaps).reshape(-1, 3))
        self.register_buffer("level", self.levels.new_empty(0))
        self.register_buffer("reached", self.restarts.new_empty(0))

    @abstractmethod
    def deviation_jumps(self) -> Tensor:
        """[G, D, D]: at each level, the rate of jumps, per unit of position, from each deviation to each other."""

    def level_jumps(self) -> Tensor:
        """[G, G]: the rate of jumps, per unit of position, from each level to each other. By default 0."""
        return self.levels.new_zeros(len(self.levels), len(self.levels))

    def dispersion(self, rates: Tensor) -> Tensor:
        """The variance of an increment over its mean, in latent units, while each of these `rates` is held.

        The path then follows a gamma process of that scale about its rate. By default 0, which is a straight line.
        It must not depend on an `Unknown`.
        """
        return torch.zeros_like(rates)

    def first_level(self) -> Tensor:
        """[G]: the probability of each level at the first position. By default they are equal."""
        return torch.full_like(self.levels, 1 / len(self.levels))

    def restart_level(self) -> Tensor:
        """[G]: the level's distribution at each of the `restarts`, where it is redrawn. By default `first_level`."""
        return self.first_level()

    def log_prob(self, previous: Tensor, current: Tensor, steps: Steps) -> Tensor:
        """The marginal log density of each step's increment, with the hidden level and deviation summed out.

        The level follows `first_level` and is held through the step. From each first deviation, the increment is taken
        as log-normal with its exact mean and variance. Steps share their rate, so the sum over them is not the log
        prior of a path: the smoother carries the hidden state instead.
        """
        count, flow = len(self.deviations), generator_of(self.deviation_jumps())
        rates = (self.levels[:, None] + self.deviations).exp()
        # The first rows of exp([[Q, R, V / 2], [0, Q, R], [0, 0, Q]] x) hold the increment's moments, where R has the
        # rates and V the variances per unit of position (Van Loan 1978).
        diagonals = flow, torch.diag_embed(rates), torch.diag_embed(rates * self.dispersion(rates) / 2)
        blocks = sum(torch.kron(flow.new_ones(3 - k).diag(k)[None], block) for k, block in enumerate(diagonals))
        moments = torch.linalg.matrix_exp(steps.gap.view(-1, 1, 1, 1) * blocks)[..., :count, count:]
        mean, half_square = moments.unflatten(-1, (2, count)).sum(-1).flatten(1, 2).unbind(-1)
        variance = (2 * half_square / mean.square()).log().clamp(min=_LEAST_SIGMA**2)
        log_increment = (increment := current - previous).clamp(min=1e-300).log()
        scores = (log_increment[..., None] - mean.log() + variance / 2).square() / variance
        log_weights = (self.first_level()[:, None] * self.stationary()).flatten().log()
        log_prob = (log_weights - (scores + (2 * math.pi * variance).log()) / 2).logsumexp(-1) - log_increment
        for step, length, sigma in self.leaps:
            leap = torch.distributions.Gamma((length / sigma) ** 2, length / sigma**2)
            log_prob = torch.where(steps.index == step, leap.log_prob(log_increment.exp()), log_prob)
        return log_prob.masked_fill(increment <= 0, -math.inf)

    def m_step(self, paths: Tensor, steps: Steps) -> None:
        """Do nothing. To learn a parameter, make it an `Unknown`, which the smoother integrates over."""

    def stationary(self) -> Tensor:
        """[G, D]: the stationary distribution of the deviation at each level."""
        flow = generator_of(self.deviation_jumps())
        flow = flow / flow.abs().amax((1, 2), keepdim=True).clamp(min=1e-300)
        return torch.linalg.solve(flow.mT + 1, torch.ones_like(flow[:, 0])).clamp(min=0)

    def held(self) -> Tensor:
        """[G]: at each level, the mean distance between the deviation's jumps, as a stationary geometric mean."""
        leaving = -generator_of(self.deviation_jumps()).diagonal(dim1=1, dim2=2)
        return (-(self.stationary() * leaving.clamp(min=1e-300).log()).sum(1)).exp()

    def increment_bounds(self, steps: Steps) -> Tensor:
        return self.edges(steps)

    def edges(self, steps: Steps) -> Tensor:
        """[S, 2]: the least and the greatest increment of each step."""
        ends = (self.levels[[0, -1]] + self.deviations[[0, -1]]).exp()
        reach, dispersion = steps.gap[:, None] * ends, self.dispersion(ends)
        # A gamma variable leaves this range with a probability below the tail's, by Bernstein's bound.
        spread, skew = (-2 * math.log(_TAIL) * dispersion * reach).sqrt(), -math.log(_TAIL) * dispersion
        reach = torch.stack([(reach - spread)[:, 0].clamp(min=0), (reach + spread + skew)[:, 1]], 1)
        for step, mean, sigma in self.leaps.tolist():
            quantiles = scipy.special.gammaincinv((mean / sigma) ** 2, np.array([_TAIL, 1 - _TAIL]))
            reach[steps.index == step] = reach.new_tensor(quantiles * sigma**2 / mean)
        return reach


def generator_of(jumps: Tensor) -> Tensor:
    """The generator Q [..., K, K] of a Markov jump process with these rates of `jumps`, whose diagonal is ignored."""
    return jumps - torch.diag_embed(jumps.sum(-1))
