"""Transitions that depend on the increment alone. These are the ones that the fast lattice smoother takes."""

from abc import abstractmethod

import torch
from torch import Tensor

from sagpr.transitions.base import Steps, Transition


class IncrementTransition(Transition):
    """A transition whose increments z[n + 1] - z[n] are positive and bounded, and whose regimes are ranges of them."""

    smoothers = ("lattice", "banded", "particle")

    @abstractmethod
    def increment_log_prob(self, increments: Tensor, steps: Steps) -> Tensor:
        """The log density of `increments` [..., S], normalised within each regime; -inf outside `edges`."""

    @abstractmethod
    def edges(self, steps: Steps) -> Tensor:
        """[S, K + 1]: each step's least increment, the cuts between its K regimes, and its greatest; all above 0."""

    def increment_bounds(self, steps: Steps) -> Tensor:
        return self.edges(steps)[:, [0, -1]]

    def typical(self, steps: Steps) -> Tensor:
        """[S]: the size of an ordinary increment, which sets the lattice spacing."""
        edges = self.edges(steps)
        return (edges[:, 0] * edges[:, -1]).sqrt()

    def log_prob(self, previous: Tensor, current: Tensor, steps: Steps) -> Tensor:
        return self.increment_log_prob(current - previous, steps)

    def regime(self, previous: Tensor, current: Tensor, steps: Steps) -> Tensor:
        return torch.sum((current - previous)[..., None] >= self.edges(steps)[:, 1:-1], dim=-1)
