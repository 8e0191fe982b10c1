"""Breaks: known steps at which the latent value leaps by an uncertain length, whatever the distance."""

import itertools
import math

import numpy as np
import scipy.special
import torch
from torch import Tensor

from sagpr.numerics.tensors import Values, as_float64
from sagpr.transitions.base import Steps
from sagpr.transitions.increment import IncrementTransition

# The gamma prior of a leap is cut where this much of it lies beyond.
_TAIL = 1e-5


class BrokenTransition(IncrementTransition):
    """A transition with known change points, or breaks: steps with gamma increments, after which regimes restart.

    Args:
        unbroken: The transition of all the other steps.
        index: The indices of the steps that are breaks, increasing.
        mean: The prior mean of each break's increment, in latent units.
        sigma: The prior standard deviation of that increment.
    """

    index: Tensor
    shape: Tensor
    scale: Tensor
    quantiles: Tensor

    def __init__(self, unbroken: IncrementTransition, index: Values, mean: Values, sigma: Values) -> None:
        super().__init__()
        self.unbroken = unbroken
        self.regimes = unbroken.regimes
        self.register_buffer("index", as_float64(index).long())
        self.register_buffer("shape", (as_float64(mean) / as_float64(sigma)) ** 2)
        self.register_buffer("scale", as_float64(mean) / self.shape)
        # A break's "regimes" are equally likely ranges of its length, so the samplers need no special case.
        levels = np.linspace(_TAIL, 1 - _TAIL, self.regimes + 1)
        quantiles = as_float64(scipy.special.gammaincinv(self.shape.numpy()[:, None], levels))
        self.register_buffer("quantiles", quantiles * self.scale[:, None])

    def _find(self, steps: Steps) -> tuple[Tensor, Tensor]:
        """[S] each: whether a step is a break, and if so, its index among the breaks."""
        which = torch.searchsorted(self.index, steps.index.contiguous()).clamp_(max=len(self.index) - 1)
        return self.index[which] == steps.index, which

    def edges(self, steps: Steps) -> Tensor:
        broken, which = self._find(steps)
        return torch.where(broken[:, None], self.quantiles[which], self.unbroken.edges(steps))

    def typical(self, steps: Steps) -> Tensor:
        broken, which = self._find(steps)
        return torch.where(broken, (self.shape * self.scale)[which], self.unbroken.typical(steps))

    def increment_log_prob(self, increments: Tensor, steps: Steps) -> Tensor:
        broken, which = self._find(steps)
        shape, scale = self.shape[which], self.scale[which]
        inside = increments.clamp(self.quantiles[which, 0], self.quantiles[which, -1])
        leap = (shape - 1) * (inside / scale).log() - inside / scale - shape.lgamma() - scale.log()
        leap = (leap + math.log(self.regimes / (1 - 2 * _TAIL))).masked_fill(inside != increments, -math.inf)
        return torch.where(broken, leap, self.unbroken.increment_log_prob(increments, steps))

    def log_switch(self, steps: Steps) -> Tensor:
        log_switch = steps.gap.new_full((len(steps), self.regimes, self.regimes), -math.log(self.regimes))
        for before, after in itertools.pairwise([-1, *self.index.tolist(), len(steps)]):
            if after > before + 1:
                log_switch[before + 1 : after] = self.unbroken.log_switch(steps[before + 1 : after])
        return log_switch

    def m_step(self, paths: Tensor, steps: Steps) -> None:
        increments = torch.where(self._find(steps)[0], self.unbroken.typical(steps), paths.diff())
        self.unbroken.m_step(torch.cat([paths[:, :1], increments], 1).cumsum(1), steps)
