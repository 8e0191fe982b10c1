"""Forward filtering and backward sampling (FFBS) over (candidate, level, deviation, cell), exact on the grid.

A candidate is a value of the marginalised parameters, level + deviation is the log rate, and a cell is an interval of
latent values. Only the first forward message of each chunk of steps is kept; the way back computes the rest again.
"""

import itertools
import math
from collections.abc import Sequence

import torch
from torch import Tensor

from sagpr.inference.rate_hmm import compiled_steps, steps
from sagpr.inference.rate_hmm.grid import StateGrid
from sagpr.inference.rate_hmm.likelihoods import GridLikelihood, LikelihoodTable
from sagpr.inference.rate_hmm.moves import GridTransition
from sagpr.inference.rate_hmm.paths import StatePaths
from sagpr.inference.rate_hmm.steps import NodeChunk
from sagpr.inference.rate_hmm.switches import Sources, Switch
from sagpr.numerics import compiled
from sagpr.numerics.tensors import uniform

_CHUNK = 40
# Likelihood tables beyond this many numbers (64 MB) are computed again on the way back too.
_STORED = 8_000_000
# When pruning: a candidate this far behind in log evidence is dropped, and so are cells with this share of the mass.
_HOPELESS, _BEAM = 20.0, 1e-9
# When pruning, windows reach this many times as far within a chunk as the live states would go at their mean rate.
_HEADROOM = 6.0


class ForwardFilter:
    """The HMM's forward pass on a `grid`, for each of C candidate values of the parameters that are integrated over.

    Args:
        log_prior: [C]: each candidate's log prior mass, plus the log density of the first latent value.
        prune: Whether to drop hopeless candidates and cells on the way. Later data could have revived them.
        switches: Where paths may change their candidate. `log_joint` is then by the candidate that they end with.

    Attributes:
        log_joint: [C]: each candidate's log prior mass plus its log evidence. One that was dropped keeps the distance
            behind the best that it had then.
    """

    def __init__(
        self,
        grid: StateGrid,
        moves: GridTransition,
        likelihoods: GridLikelihood,
        log_prior: Tensor,
        prune: bool = False,
        switches: Sequence[Switch] = (),
    ) -> None:
        self.moves, self.likelihoods, self.workspace = moves, likelihoods, compiled_steps.Workspace()
        first, sizes = grid.cells[0] - 1, grid.cells[1] - grid.cells[0] + 3
        alive, behind = torch.arange(len(log_prior), device=first.device), torch.full_like(log_prior, -math.inf)
        table = likelihoods.table(slice(0, 1), first[:1], sizes[:1], alive)
        message, log_scale = steps.rescaled(moves.first[moves.kind, ..., None] * table.values[table.row, None, None])
        log_joint = log_prior + log_scale + table.log_scale + moves.spacing[0].log()

        self.chunks: list[tuple[NodeChunk, LikelihoodTable | None]] = []
        self.first, stored = first, 0
        self.sources: dict[int, list[Sources]] = {switch.node: [] for switch in switches}
        # A leap is cut out of its chunk, since only torch takes it.
        ends = {*range(0, len(first), _CHUNK), len(first) - 1, *moves.leaps, *(step + 1 for step in moves.leaps)}
        for start, stop in itertools.pairwise(sorted(ends)):
            if prune and start and not start % _CHUNK and log_joint.max() > -math.inf:
                behind[alive] = log_joint - log_joint.max()
                hopeful = behind > -_HOPELESS
                for switch in switches:
                    hopeful = hopeful[switch.siblings].any(1)
                if not (hopeful := hopeful[alive]).all():
                    alive, message, log_joint = alive[hopeful], message[hopeful], log_joint[hopeful]
                self._narrow(message, log_joint, start, first[start:][: _CHUNK + 1], sizes[start:][: _CHUNK + 1])
            table = self._table(
                NodeChunk(start, alive, first[start : stop + 1], sizes[start : stop + 1], message), alive
            )
            stored += table.values.numel()
            cuts = [start, *(node for node in self.sources if start < node < stop), stop]
            parts = table.values.split([int(sizes[a + 1 : b + 1].sum()) for a, b in itertools.pairwise(cuts)], 1)
            for (a, b), values in zip(itertools.pairwise(cuts), parts, strict=True):
                for switch in (each for each in switches if each.node == a):
                    message, log_joint, sources = switch.forward(alive, message, log_joint)
                    self.sources[a].append(sources)
                chunk = NodeChunk(a, alive, first[a : b + 1], sizes[a : b + 1], message)
                part = table._replace(values=values.contiguous())
                if self._compiled(chunk, part):
                    message, gained = compiled_steps.forward(moves, chunk, part, self.workspace)
                else:
                    message, gained = steps.forward(moves, chunk, part)
                self.chunks.append((chunk, part if stored <= _STORED else None))
                log_joint = log_joint + gained
            log_joint = log_joint + table.log_scale
        self.alive, self.message = alive, message
        self.log_joint = (behind + log_joint.detach().max()).index_put((alive,), log_joint)

    def _table(self, chunk: NodeChunk, alive: Tensor) -> LikelihoodTable:
        nodes = slice(chunk.start + 1, chunk.steps.stop + 1)
        return self.likelihoods.table(nodes, chunk.first[1:], chunk.sizes[1:], alive)

    def _compiled(self, chunk: NodeChunk, table: LikelihoodTable) -> bool:
        tensors = chunk.message, table.values, self.moves.switches, self.moves.level_moves
        return chunk.start not in self.moves.leaps and compiled.applies(*tensors)

    def _narrow(self, message: Tensor, log_joint: Tensor, start: int, first: Tensor, sizes: Tensor) -> None:
        """Beam search: shrink a chunk's windows to what the likely states at its first node could reach."""
        mass = torch.einsum("c,cgp->gp", log_joint.softmax(0), message.sum(2))
        live, steps = mass > _BEAM, slice(start, start + len(first) - 1)
        if any(steps.start <= step < steps.stop for step in self.moves.leaps) or not live.any():
            return
        cells, spacing = live.any(0).nonzero()[[0, -1], 0] + first[0], self.moves.spacing[start : steps.stop + 1]
        level = int(live.any(1).nonzero()[-1])
        law = self.moves.first[0, level]
        crossed = self.moves.shifts[steps, level].double() @ law / law.sum()
        reach = _HEADROOM * (crossed * torch.maximum(spacing[1:], spacing[:-1])).cumsum(0)
        low = (cells[0] * spacing[0] / spacing[1:]).floor().long() - 2
        high = (((cells[1] + 1) * spacing[0] + reach) / spacing[1:]).long() + 8
        last = first[1:] + sizes[1:] - 1
        first[1:] = low.clamp(first[1:], last - 2)
        sizes[1:] = high.clamp(first[1:] + 2, last) - first[1:] + 1

    def draw(self, candidate: Tensor, generator: torch.Generator) -> tuple[StatePaths, dict[Switch, Tensor]]:
        """Backward sampling: one path of states for each of these candidates [L], which must not have been pruned.

        Also returns each path's candidate [L] just before each switch.
        """
        before = {}
        _, levels, deviations, size = self.message.shape
        row = torch.searchsorted(self.alive, candidate)
        cumulative = self.message.flatten(1).cumsum(1)
        cumulative = cumulative / cumulative[:, -1:].clamp(min=1e-300)
        cumulative += 2 * torch.arange(len(cumulative), device=row.device)[:, None]
        state = torch.searchsorted(cumulative.flatten(), 2 * row + uniform(generator, len(row)), right=True)
        states = row.new_empty(3, len(self.first), len(row), dtype=torch.int16)
        rate = state // size % (levels * deviations)
        states[:, -1] = torch.stack([state % size, rate // deviations, rate % deviations])
        for chunk, kept in reversed(self.chunks):
            table, row = kept or self._table(chunk, chunk.alive), torch.searchsorted(chunk.alive, candidate)
            start, stop = chunk.start % _CHUNK, (chunk.steps.stop - 1) % _CHUNK + 1
            if stop == _CHUNK or chunk is self.chunks[-1][0]:
                each_step = uniform(generator, stop, len(row))
            further = uniform(generator, steps.further_draw_count(self.moves, chunk), len(row))
            draws = steps.BackwardDraws(row, states, each_step[start:stop], further)
            if self._compiled(chunk, table):
                compiled_steps.backward(self.moves, chunk, table, draws, self.workspace)
            else:
                steps.backward(self.moves, chunk, table, draws)
            for sources in reversed(self.sources.get(chunk.start, ())):
                before[sources.switch] = candidate = sources.draw(candidate, states[:, chunk.start], generator)
        return StatePaths(self.first, *states), before
