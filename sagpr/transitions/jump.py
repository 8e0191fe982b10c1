"""A rate that is held between jumps along the position axis, so that the prior does not depend on the sampling."""

from collections.abc import Callable, Sequence

import torch
from torch import Tensor
from torch.nn.functional import pad

from sagpr.numerics.tensors import Values, as_float64
from sagpr.transitions.base import Steps
from sagpr.transitions.rate import RateMode, RateTransition


class JumpTransition(RateTransition):
    """The relative increment v = Δz / (r Δx) lies in one of many narrow classes, which form a Markov jump process.

    Jumps arrive at random, and each draws the class afresh from the law of v. Classes therefore switch by exp(Q Δx),
    with Q = (1 πᵀ - I) / ℓ, where π holds the law's mass in each class and ℓ is the mean distance between jumps.

    Args:
        rate: The starting average rate r: one value, or one per step.
        law: The log density of v, up to a constant.
        cuts: The least v, the cuts between classes, and the greatest v.
        jump_length: ℓ where r is 1. Keep steps below 2ℓ.
        rate_power: ℓ is `jump_length` / r to this power: 0 spaces jumps along the positions, 1 along the latent axis.
        rate_mode: `fixed`, `constant` or `adaptive`.
        bandwidth: The smoothing of an adaptive rate, in latent units.
    """

    jump_length: Tensor

    def __init__(
        self,
        rate: Values,
        law: Callable[[Tensor], Tensor],
        cuts: Sequence[float],
        jump_length: float,
        rate_power: float = 0.0,
        rate_mode: RateMode = "constant",
        bandwidth: float = 1.0,
    ) -> None:
        super().__init__(rate, cuts, rate_mode, bandwidth)
        self.law, self.rate_power = law, rate_power
        self.register_buffer("jump_length", as_float64(jump_length))

    def log_density(self, relative: Tensor) -> Tensor:
        return self.law(relative)

    def log_switch(self, steps: Steps) -> Tensor:
        jumps = steps.gap * (self.typical(steps) / steps.gap) ** self.rate_power / self.jump_length
        between = (jumps[1:] + jumps[:-1]) / 2
        # exp(-between) in its Padé form, under which long steps spread a path exactly as fast as short ones do.
        held = pad(((2 - between) / (2 + between)).clamp(min=0), (1, 0))[: len(steps), None, None]
        stay = torch.eye(self.regimes, dtype=jumps.dtype, device=jumps.device)
        return (held * stay + (1 - held) * self.log_masses().softmax(0)).log()

    def local_rate(self, paths: Tensor, steps: Steps) -> Tensor:
        """[S]: the rate r at each step that gives the kernel-smoothed log v of the `paths` its prior mean."""
        grid = torch.linspace(0, 1, 401, dtype=paths.dtype, device=paths.device)
        log_v = torch.lerp(self.cuts[0].log(), self.cuts[-1].log(), grid)
        expected = (self.log_density(log_v.exp()) + log_v).softmax(0) @ log_v
        return (self.smooth((paths.diff() / steps.gap).log().mean(0), steps.gap, paths) - expected).exp()
