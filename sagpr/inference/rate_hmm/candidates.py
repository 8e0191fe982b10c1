"""Candidates: joint values of a signal's unknowns, with the share of the prior that each stands for."""

import contextlib
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import torch
from torch import Tensor, nn

from sagpr.numerics.tensors import uniform
from sagpr.signal import Signal
from sagpr.unknown import Unknown, trying, unknowns_of


@dataclass(frozen=True)
class Candidates:
    """The `values` [C, U] of some `unknowns`, and the log of the volume [C] that each candidate stands for.

    A signal's other unknowns stay at their present values.
    """

    unknowns: tuple[Unknown, ...]
    values: Tensor
    log_volume: Tensor

    @staticmethod
    def grid(unknowns: Sequence[Unknown], like: Tensor) -> "Candidates":
        """The Cartesian product of the unknowns' grids, with the last unknown changing fastest."""
        grids = [unknown.grid for unknown in unknowns]
        values = torch.cartesian_prod(*grids).view(-1, len(grids)) if grids else like.new_empty(1, 0)
        volume = sum(math.log(unknown.cell) for unknown in unknowns)
        return Candidates(tuple(unknowns), values, like.new_full((len(values),), volume))

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, rows: Tensor) -> "Candidates":
        return Candidates(self.unknowns, self.values[rows], self.log_volume[rows])

    def distinct(self, *modules: nn.Module) -> tuple[list[Unknown], Tensor, Tensor]:
        """The unknowns that the `modules` hold, their distinct values [V, u], and which of those each candidate has."""
        held = [unknown for unknown in unknowns_of(*modules) if unknown in self.unknowns]
        if not held:
            return held, self.values[:1, :0], torch.zeros_like(self.log_volume, dtype=torch.long)
        columns = self.values[:, [self.unknowns.index(unknown) for unknown in held]]
        values, which = columns.unique(dim=0, return_inverse=True)
        return held, values, which

    @contextlib.contextmanager
    def tried(self) -> Iterator[None]:
        """A context in which each unknown's `value` holds all the candidates' values at once, as [C, 1]."""
        with trying(self.unknowns, self.values.T[:, :, None].unbind()):
            yield

    def log_prior(self, signal: Signal) -> Tensor:
        """[C]: the log prior mass of each candidate."""
        total = self.log_volume[:, None]
        with self.tried():
            for channel in signal.emission.channels():
                if set(unknowns_of(channel)) & set(self.unknowns):
                    total = total + channel.log_prior()
        held, values, which = self.distinct(signal.transition)
        own = total.new_zeros(len(values))
        for row, value in enumerate(values if held else ()):
            with trying(held, value.unbind()):
                own[row] = signal.transition.log_prior()
        return total[:, 0] + own[which]

    def subsample(self, wanted: Tensor, count: int, generator: torch.Generator) -> "Candidates":
        """About `count` of the candidates, by systematic sampling in proportion to `wanted` [C].

        Each one's volume is divided by its chance of being picked, so that sums stay unbiased (Horvitz-Thompson).
        """
        wanted = wanted.clamp(min=1e-300)
        if len(self) <= count:
            return self
        ranked = wanted.sort(descending=True).values
        room = count - torch.arange(count, device=wanted.device)
        # The factor under which the chances, none above 1, sum to the count.
        chance = (wanted * (room / ranked.flip(0).cumsum(0).flip(0)[:count]).max()).clamp(max=1)
        marks = (chance.cumsum(0) + uniform(generator)).floor()
        picked = marks.diff(prepend=marks.new_zeros(1)) > 0
        return Candidates(self.unknowns, self.values[picked], (self.log_volume - chance.log())[picked])
