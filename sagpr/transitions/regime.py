"""Regime switching: a step's regime is set by its v = Δz / (r Δx), and depends on the regime of the next step."""

from collections.abc import Callable, Sequence

import torch
from torch import Tensor

from sagpr.numerics.tensors import Values, as_float64
from sagpr.transitions.base import Steps
from sagpr.transitions.rate import RateMode, RateTransition


class RegimeTransition(RateTransition):
    """A Markov chain of regimes that runs from the last step to the first, as in the paper.

    Args:
        rate: The starting average rate r: one value, or one per step.
        law: The log density of v, up to a constant.
        cuts: The least v, the K - 1 cuts between regimes, and the greatest v.
        matrix: [K + 1, K]: the probabilities of the last step's regime, then a row for switching from each regime.
        learn_matrix: Whether the matrix is learned from all the signals together.
        rate_mode: `fixed`, `constant` or `adaptive`.
        bandwidth: The smoothing of an adaptive rate, in latent units.
    """

    matrix: Tensor
    pseudo_counts: Tensor

    def __init__(
        self,
        rate: Values,
        law: Callable[[Tensor], Tensor],
        cuts: Sequence[float],
        matrix: Values,
        learn_matrix: bool = False,
        rate_mode: RateMode = "constant",
        bandwidth: float = 1.0,
    ) -> None:
        super().__init__(rate, cuts, rate_mode, bandwidth)
        rows = as_float64(matrix)
        if rows.shape != (self.regimes + 1, self.regimes) or not (rows > 0).all():
            raise ValueError(f"the matrix must be {self.regimes + 1} × {self.regimes} and positive")
        self.register_buffer("matrix", rows / rows.sum(1, keepdim=True))
        self.register_buffer("pseudo_counts", self.matrix.clone())
        self.law = law
        self.learn_matrix = learn_matrix

    def log_density(self, relative: Tensor) -> Tensor:
        return self.law(relative)

    def log_switch(self, steps: Steps) -> Tensor:
        log_switch = self.matrix[1:].T.log().repeat(len(steps), 1, 1)
        log_switch[:1] = 0
        log_switch[-1:] += self.matrix[0].log()
        return log_switch

    def joint_m_step(self) -> Callable[[Sequence[tuple["RegimeTransition", Tensor, Steps]]], None] | None:
        return _learn_matrix if self.learn_matrix else None

    def counts(self, paths: Tensor, steps: Steps) -> Tensor:
        """[K + 1, K]: the expected number of times that the `paths` use each entry of the regime matrix."""
        regime = self.regime(paths[:, :-1], paths[:, 1:], steps)
        row = torch.nn.functional.pad(regime[:, 1:] + 1, (0, 1))
        entries = (row * self.regimes + regime).flatten()
        return entries.bincount(minlength=self.matrix.numel()).view_as(self.matrix).double() / len(paths)


def _learn_matrix(members: Sequence[tuple[RegimeTransition, Tensor, Steps]]) -> None:
    """Set each transition's matrix to its pseudo-counts plus the expected counts of all, normalised by row."""
    pooled = sum(transition.counts(paths, steps) for transition, paths, steps in members)
    for transition, _, _ in members:
        counts = transition.pseudo_counts + pooled
        transition.matrix = counts / counts.sum(1, keepdim=True)
