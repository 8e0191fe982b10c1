"""The base class of transitions. Subclass `Transition` and write `log_prob`."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor
from torch.nn.functional import pad

from sagpr.learnable import Learnable, maximise


@dataclass(frozen=True)
class Steps:
    """Some of the steps between a signal's neighbouring positions. Each attribute has shape [S].

    Attributes:
        index: Which steps these are; step n leads from position n to position n + 1.
        start: The position that each leaves.
        gap: The distance to the position that it reaches.
    """

    index: Tensor
    start: Tensor
    gap: Tensor

    @classmethod
    def between(cls, positions: Tensor) -> "Steps":
        """The steps between each of the sorted `positions` and the next."""
        return cls(torch.arange(len(positions) - 1, device=positions.device), positions[:-1], positions.diff())

    def __getitem__(self, which: slice | Tensor) -> "Steps":
        return Steps(self.index[which], self.start[which], self.gap[which])

    def __len__(self) -> int:
        return len(self.index)


class Transition(Learnable):
    """The prior of an alignment, p(z) = Π π(z[n + 1] | z[n]), with the first value uniform over the latent range.

    For a prior that remembers the step before, set `regimes` and write `regime` and `log_switch` too.

    Attributes:
        regimes: K, the number of classes of step, such as contraction, average and expansion.
        smoothers: What can sample it, best first: `Smoother` subclasses, or `particle`, `lattice`, `banded` and
            `rate_hmm` for ours. The first that supports every feature of a signal's emission is used.
    """

    regimes: int = 1
    smoothers: tuple[str | type[Any], ...] = ("particle",)

    @abstractmethod
    def log_prob(self, previous: Tensor, current: Tensor, steps: Steps) -> Tensor:
        """log π(current | previous): a normalised density of `current`, given the step's regime if there are any.

        The arguments broadcast to [..., S], with `steps` along the last axis. Impossible steps give -inf.
        """

    def increment_bounds(self, steps: Steps) -> Tensor | None:
        """[S, 2]: the least and the greatest increment of each step, which narrow the search. None if unbounded."""
        return None

    def regime(self, previous: Tensor, current: Tensor, steps: Steps) -> Tensor:
        """The regime of each step, from 0 to `regimes` - 1."""
        return torch.zeros_like(current - previous, dtype=torch.long)

    def log_switch(self, steps: Steps) -> Tensor:
        """[S, K, K]: the log probability of regime j at step n after regime i at step n - 1, for consecutive steps.

        The first step has none before it, so its rows are all the same.
        """
        return steps.gap.new_zeros(len(steps), 1, 1)

    def log_terms(self, paths: Tensor, steps: Steps, log_switch: Tensor) -> Tensor:
        """[L, S]: the log prior of each step of `paths` [L, S + 1], plus the `log_switch` [S, K, K] into its regime."""
        previous, current = paths[:, :-1], paths[:, 1:]
        terms = self.log_prob(previous, current, steps)
        if self.regimes == 1:
            return terms
        regime = self.regime(previous, current, steps)
        before = pad(regime[:, :-1], (1, 0))
        return terms + log_switch.take((before + steps.index * self.regimes).mul_(self.regimes).add_(regime))

    def m_step(self, paths: Tensor, steps: Steps) -> None:
        """Learn from posterior `paths` [L, S + 1]. By default, maximise their mean log density plus `log_prior`."""

        def objective() -> Tensor:
            return self.log_terms(paths, steps, self.log_switch(steps)).mean(0).sum() + self.log_prior()

        maximise(objective, self.parameters())

    def joint_m_step(self) -> Callable[[Sequence[tuple[Any, Tensor, Steps]]], None] | None:
        """The function that learns what this transition shares with those of other signals. By default, None.

        Between passes over the signals, each distinct function is called once, with a list of (transition, paths,
        steps) for all the transitions that return it. So return a module's function, not a lambda or a bound method.
        """
        return None
