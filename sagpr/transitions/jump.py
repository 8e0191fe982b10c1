"""A rate that is held between jumps along the position axis, so that the prior does not depend on the sampling."""

from collections.abc import Callable, Sequence

import torch
from torch import Tensor
from torch.nn.functional import pad

from sagpr.tensors import Values
from sagpr.transitions.base import Steps
from sagpr.transitions.rate import RateMode, RateTransition


class JumpTransition(RateTransition):
    """v stays within one of many narrow classes, and moves between them as a Markov process in position.

    Jumps arrive at a rate of 1 / `jump_length`. Each proposes a class from the law of v, and is taken with
    probability exp(-`memory` × the distance in log v), so classes switch by exp(Q Δx) and the law is stationary.

    Args:
        rate: The starting average rate r: one value, or one per step.
        law: The log density of v, up to a constant.
        cuts: The least v, the cuts between classes, and the greatest v.
        jump_length: The mean distance between proposed jumps. Keep steps well below it.
        memory: How much small jumps are favoured; 0 forgets the class at each.
        rate_mode: `fixed`, `constant` or `adaptive`.
        bandwidth: The smoothing of an adaptive rate, in latent units.
    """

    def __init__(
        self,
        rate: Values,
        law: Callable[[Tensor], Tensor],
        cuts: Sequence[float],
        jump_length: float,
        memory: float = 0.0,
        rate_mode: RateMode = "constant",
        bandwidth: float = 1.0,
    ) -> None:
        super().__init__(rate, cuts, rate_mode, bandwidth)
        self.law, self.jump_length, self.memory = law, jump_length, memory

    def log_density(self, relative: Tensor) -> Tensor:
        return self.law(relative)

    def log_switch(self, steps: Steps) -> Tensor:
        root = self.log_masses().softmax(0).sqrt()
        centres = (self.cuts[1:] * self.cuts[:-1]).log() / 2
        taken = (-self.memory * (centres[:, None] - centres).abs()).exp()
        # The process is reversible, so Q is similar to a symmetric matrix, and one eigenbasis serves every step.
        symmetric = root[:, None] * taken * root - torch.diag(taken @ root.square())
        decay, basis = torch.linalg.eigh(symmetric / self.jump_length)
        between_middles = pad((steps.gap[1:] + steps.gap[:-1]) / 2, (1, 0))
        switch = (basis / root[:, None] * (between_middles[:, None, None] * decay).exp()) @ (basis.T * root)
        switch[:1] = root.square()
        return switch.clamp(min=1e-14).log()

    def local_rate(self, paths: Tensor, steps: Steps) -> Tensor:
        """The r under which log v has the law's mean, weighting each step by its length."""
        grid = torch.linspace(0, 1, 401, dtype=paths.dtype, device=paths.device)
        log_v = torch.lerp(self.cuts[0].log(), self.cuts[-1].log(), grid)
        expected = (self.log_density(log_v.exp()) + log_v).softmax(0) @ log_v
        return (self.smooth((paths.diff() / steps.gap).log().mean(0), steps.gap, paths) - expected).exp()
