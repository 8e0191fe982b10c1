"""A quadrature rule over a signal's unknowns, the parameters that are integrated out. Its points are candidates."""

import math
from collections.abc import Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import cast

import torch
from torch import Tensor, nn

from sagpr.numerics.tensors import uniform
from sagpr.signal import Signal
from sagpr.unknown import SwitchingUnknown, Unknown, substituting, unknowns_of

# A subsample has at least this many values of the unknowns that do not switch, however many states the others have.
_FEWEST_GROUPS = 6


@dataclass(frozen=True)
class Candidates:
    """Quadrature points `values` [C, U] of U `unknowns`, and their log weights [C]. Other unknowns stay fixed."""

    unknowns: tuple[Unknown, ...]
    values: Tensor
    log_weight: Tensor

    @staticmethod
    def grid(unknowns: Sequence[Unknown], like: Tensor) -> "Candidates":
        """The Cartesian product of the unknowns' grids, with the last unknown changing fastest."""
        grids = [unknown.grid for unknown in unknowns]
        values = torch.cartesian_prod(*grids).view(-1, len(grids)) if grids else like.new_empty(1, 0)
        log_weight = sum(math.log(unknown.cell) for unknown in unknowns)
        return Candidates(tuple(unknowns), values, like.new_full((len(values),), log_weight))

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, rows: Tensor) -> "Candidates":
        return Candidates(self.unknowns, self.values[rows], self.log_weight[rows])

    def distinct(self, *modules: nn.Module) -> tuple[list[Unknown], Tensor, Tensor]:
        """The u unknowns that `modules` hold, their V distinct joint values [V, u], and each candidate's row there."""
        held = [unknown for unknown in unknowns_of(*modules) if unknown in self.unknowns]
        if not held:
            return held, self.values[:1, :0], torch.zeros_like(self.log_weight, dtype=torch.long)
        columns = self.values[:, [self.unknowns.index(unknown) for unknown in held]]
        values, which = columns.unique(dim=0, return_inverse=True)
        return held, values, which

    def groups(self, *varying: Unknown) -> Tensor:
        """[C]: a number from 0 up for each candidate, shared by those that differ in the `varying` unknowns alone."""
        if not varying:
            return torch.arange(len(self), device=self.values.device)
        others = self.values * self.values.new_tensor([unknown not in varying for unknown in self.unknowns])
        return cast(Tensor, others.unique(dim=0, return_inverse=True)[1])

    @property
    def switching(self) -> list[SwitchingUnknown]:
        """The unknowns that may change along the signal."""
        return [cast(SwitchingUnknown, each) for each in self.unknowns if len(each.breaks) and len(each.grid) > 1]

    def substituted(self) -> AbstractContextManager[None]:
        """A context in which each unknown's `value` holds all the candidates' values at once, as [C, 1]."""
        return substituting(self.unknowns, self.values.T[:, :, None].unbind())

    def log_prior(self, signal: Signal) -> Tensor:
        """[C]: each candidate's log prior density plus its log quadrature weight."""
        total = self.log_weight[:, None]
        with self.substituted():
            for channel in signal.emission.channels():
                if set(unknowns_of(channel)) & set(self.unknowns):
                    total = total + channel.log_prior()
        held, values, which = self.distinct(signal.transition)
        own = total.new_zeros(len(values))
        for row, value in enumerate(values if held else ()):
            with substituting(held, value.unbind()):
                own[row] = signal.transition.log_prior()
        return total[:, 0] + own[which]

    def update_unknowns(self, log_joint: Tensor) -> bool:
        """Set each unknown to its posterior mean, and refine its grid, from the `log_joint` mass [C] of a full `grid`.

        Returns whether the old grids already resolved the posterior.
        """
        table, resolved = log_joint.view([len(unknown.grid) for unknown in self.unknowns]), True
        for axis, unknown in enumerate(self.unknowns):
            log_mass = table.movedim(axis, 0).reshape(len(unknown.grid), -1).logsumexp(1).clamp(min=table.max() - 1e3)
            unknown.value = log_mass.softmax(0) @ unknown.grid
            unknown.grid, sufficed = unknown.refined(log_mass)
            resolved &= sufficed
        return resolved

    def subsample(self, wanted: Tensor, count: int, generator: torch.Generator) -> "Candidates":
        """About `count` of the candidates, by systematic sampling in proportion to `wanted` [C].

        Each weight is divided by its inclusion probability, so that sums stay unbiased (Horvitz-Thompson).
        Candidates that a path can switch between are taken or left together.
        """
        group = self.groups(*self.switching)
        wanted = wanted.new_zeros(int(group.max()) + 1).index_add_(0, group, wanted).clamp(min=1e-300)
        count = max(count * len(wanted) // len(self), min(count, _FEWEST_GROUPS))
        if len(wanted) <= count:
            return self
        ranked = wanted.sort(descending=True).values
        room = count - torch.arange(count, device=wanted.device)
        # The factor under which the chances, none above 1, sum to the count.
        chance = (wanted * (room / ranked.flip(0).cumsum(0).flip(0)[:count]).max()).clamp(max=1)
        marks = (chance.cumsum(0) + uniform(generator)).floor()
        picked = (marks.diff(prepend=marks.new_zeros(1)) > 0)[group]
        return Candidates(self.unknowns, self.values[picked], (self.log_weight - chance.log()[group])[picked])
