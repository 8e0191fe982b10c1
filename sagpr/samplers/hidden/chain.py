"""Forward filtering and backward sampling over (candidate, level, deviation, cell), exact on the lattice.

A message [C, G, D, P] is the probability of each state at a node, and of the observations up to it. Each window has an
empty cell at either end, which is where look-ups from outside it land. The forward pass is differentiable.
"""

import math
from dataclasses import dataclass

import torch
from torch import Tensor
from torch.nn.functional import threshold

from sagpr.samplers.hidden.candidates import Candidates
from sagpr.samplers.hidden.layout import Layout
from sagpr.samplers.hidden.likelihoods import Likelihoods
from sagpr.samplers.hidden.moves import Moves
from sagpr.tensors import choose, uniform

_CHUNK = 40
# Messages beyond this many numbers (256 MB) are computed again on the way back, for the candidates that were drawn.
_STORED = 32_000_000
# Messages are scaled to a sum of 1 every few nodes, and what is below this is dropped: denormal numbers are slow.
_RESCALE_EVERY, _TINY = 3, 1e-140
# When pruning: a candidate this far behind in log evidence is dropped, and so are cells with this share of the mass.
_HOPELESS, _BEAM = 20.0, 1e-9
# When pruning, windows reach this many times as far within a chunk as the live states would go at their mean rate.
_HEADROOM = 6.0


@dataclass(frozen=True)
class _Chunk:
    """The steps from node `start`: the candidates still `alive`, each node's cells, and the messages or the first."""

    start: int
    alive: Tensor
    first: Tensor
    sizes: Tensor
    messages: list[Tensor]


class Chain:
    """One forward pass, from which paths can be drawn.

    Args:
        layout: The lattice.
        moves: The transition on it.
        likelihoods: The observations on it.
        candidates: Values of the unknowns.
        log_prior: [C]: their log prior mass, plus the log density of the first latent value.
        prune: Whether to drop hopeless candidates and cells on the way. Later data could have revived them.

    Attributes:
        log_joint: [C]: each candidate's log prior mass plus its log evidence. One that was dropped keeps the distance
            behind the best that it had then.
    """

    def __init__(
        self,
        layout: Layout,
        moves: Moves,
        likelihoods: Likelihoods,
        candidates: Candidates,
        log_prior: Tensor,
        prune: bool = False,
    ) -> None:
        self.layout, self.moves, self.likelihoods, self.candidates = layout, moves, likelihoods, candidates
        self.power, self.spacing = layout.power.tolist(), layout.spacing
        first, sizes = layout.cells[0] - 1, layout.cells[1] - layout.cells[0] + 3
        (likelihood,), peak = likelihoods.table(slice(0, 1), first[:1], sizes[:1], candidates)
        message, log_scale = _rescaled(moves.first[moves.kind, ..., None] * likelihood[:, None, None])
        log_joint = log_prior + log_scale + peak + self.spacing[0].log()

        alive, behind = torch.arange(len(candidates), device=first.device), torch.full_like(log_prior, -math.inf)
        keep = layout.size * message.shape[2] * len(candidates) <= _STORED
        self.chunks: list[_Chunk] = []
        self.end = int(first[0])
        for start in range(0, len(first) - 1, _CHUNK):
            nodes = slice(start, start + _CHUNK + 1)
            own_first, own_sizes = first[nodes].clone(), sizes[nodes].clone()
            own_first[0], own_sizes[0] = self.end, message.shape[-1]
            if prune and start and log_joint.max() > -math.inf:
                behind[alive] = log_joint - log_joint.max()
                hopeful = behind[alive] > -_HOPELESS
                alive, message, log_joint = alive[hopeful], message[hopeful], log_joint[hopeful]
                self._narrow(message, log_joint, start, own_first, own_sizes)
            chunk = _Chunk(start, alive, own_first, own_sizes, [message])
            messages, gained = self._forward(chunk, message, alive)
            if keep:
                chunk.messages.extend(messages[1:])
            self.chunks.append(chunk)
            message, log_joint, self.end = messages[-1], log_joint + gained, int(own_first[-1])
        self.alive, self.message = alive, message
        self.log_joint = (behind + log_joint.detach().max()).index_put((alive,), log_joint)

    def _narrow(self, message: Tensor, log_joint: Tensor, start: int, first: Tensor, sizes: Tensor) -> None:
        """Shrink a chunk's windows to what the live states at its first node could reach."""
        mass = torch.einsum("c,cgp->gp", log_joint.softmax(0), message.sum(2))
        live, steps = mass > _BEAM, slice(start, start + len(first) - 1)
        if any(steps.start <= step < steps.stop for step in self.moves.leaps) or not live.any():
            return
        cells, spacing = live.any(0).nonzero()[[0, -1], 0] + first[0], self.spacing[start : steps.stop + 1]
        level = int(live.any(1).nonzero()[-1])
        crossed = (
            self.moves.shifts[steps, level].double() @ self.moves.first[0, level] / self.moves.first[0, level].sum()
        )
        reach = _HEADROOM * (crossed * torch.maximum(spacing[1:], spacing[:-1])).cumsum(0)
        low = (cells[0] * spacing[0] / spacing[1:]).floor().long() - 2
        high = (((cells[1] + 1) * spacing[0] + reach) / spacing[1:]).long() + 8
        last = first[1:] + sizes[1:] - 1
        first[1:] = low.clamp(first[1:], last - 2)
        sizes[1:] = high.clamp(first[1:] + 2, last) - first[1:] + 1

    def _forward(self, chunk: _Chunk, message: Tensor, alive: Tensor) -> tuple[list[Tensor], Tensor]:
        """The messages at each of a chunk's nodes, and the log evidence [C] gained."""
        moves, first, sizes = self.moves, chunk.first.tolist(), chunk.sizes.tolist()
        nodes = slice(chunk.start + 1, chunk.start + len(first))
        likelihoods, gained = self.likelihoods.table(nodes, chunk.first[1:], chunk.sizes[1:], self.candidates[alive])
        kind, messages = moves.kind[alive], [message]
        cells = torch.arange(max(sizes), device=alive.device)
        for local, likelihood in enumerate(likelihoods):
            step = chunk.start + local
            message = self._switched(step, self._levelled(step, message, kind), kind)
            source, target = first[local], cells[: sizes[local + 1]] + first[local + 1]
            finer = self.power[step] - self.power[step + 1]
            if step in moves.leaps:
                message = message @ self._leap(step, source + cells[: sizes[local]], target[:, None]).T
            else:
                if finer < 0:
                    parent = (cells[: sizes[local]] + source) >> -finer
                    source, size = (source >> -finer) - 1, (sizes[local] >> -finer) + 4
                    message = message.new_zeros(*message.shape[:3], size).index_add_(3, parent - source, message)
                elif finer > 0:
                    target, gained = target >> finer, gained - finer * math.log(2)
                index = (target - (moves.shifts[step, ..., None] + source)).clamp_(0, message.shape[3] - 1)
                message = message.gather(3, index.expand(len(alive), -1, -1, -1))
            message = message.mul_(likelihood[:, None, None])
            if local % _RESCALE_EVERY == _RESCALE_EVERY - 1 or local == len(likelihoods) - 1:
                message, log_scale = _rescaled(message)
                gained = gained + log_scale
            messages.append(message)
        return messages, gained

    def _levelled(self, node: int, message: Tensor, kind: Tensor) -> Tensor:
        if node not in self.moves.level_moves:
            return message
        return (self.moves.level_moves[node][kind] @ message.flatten(2)).view_as(message)

    def _switched(self, node: int, message: Tensor, kind: Tensor) -> Tensor:
        switch = self.moves.switches[self.moves.switch_at[node]].index_select(0, kind)
        return torch.bmm(switch.flatten(0, 1), message.flatten(0, 1)).view_as(message)

    def _leap(self, step: int, source: Tensor, target: Tensor) -> Tensor:
        """The probability of leaping from the middle of the `source` cells into the `target` cells."""
        shape, scale = self.moves.leaps[step]
        lower = target * self.spacing[step + 1] - (source + 0.5) * self.spacing[step]
        below, above = (
            torch.special.gammainc(lower.new_tensor(shape), edge.clamp(min=0) / scale)
            for edge in (lower, lower + self.spacing[step + 1])
        )
        return (above - below).clamp(min=0)

    def draw(self, candidate: Tensor, generator: torch.Generator) -> tuple[Tensor, Tensor, Tensor]:
        """One path for each of these candidates [L], which must be alive.

        Returns:
            [n, L] each: the cell at each node, and the level and the deviation with which it is reached.
        """
        _, levels, deviations, size = self.message.shape
        row = torch.searchsorted(self.alive, candidate)
        cumulative = self.message.flatten(1).cumsum(1)
        cumulative = cumulative / cumulative[:, -1:].clamp(min=1e-300)
        cumulative += 2 * torch.arange(len(cumulative), device=row.device)[:, None]
        state = torch.searchsorted(cumulative.flatten(), 2 * row + uniform(generator, len(row)), right=True)
        states = row.new_empty(len(self.power), 3, len(row))
        rate = state // size % (levels * deviations)
        states[-1] = torch.stack([state % size + self.end, rate // deviations, rate % deviations])
        drawn = candidate.unique()
        for chunk in reversed(self.chunks):
            messages, alive = chunk.messages, chunk.alive
            if len(messages) == 1:
                messages, _ = self._forward(chunk, messages[0][torch.searchsorted(alive, drawn)], drawn)
                alive = drawn
            self._backward(chunk, messages, alive, torch.searchsorted(alive, candidate), states, generator)
        return states[:, 0], states[:, 1], states[:, 2]

    def _backward(
        self,
        chunk: _Chunk,
        messages: list[Tensor],
        alive: Tensor,
        row: Tensor,
        states: Tensor,
        generator: torch.Generator,
    ) -> None:
        """Fill the chunk's `states` [n, 3, L] from those at its last node. `row` [L] is each one's in the messages."""
        moves, first = self.moves, chunk.first.tolist()
        _, levels, deviations, _ = messages[0].shape
        kind = moves.kind[alive]
        block, kind_block = row * levels, kind[row] * levels
        each = torch.arange(deviations, device=row.device)
        chances = uniform(generator, len(first) - 1, len(row), 1)
        for local in reversed(range(len(first) - 1)):
            step = chunk.start + local
            cell, level, deviation = states[step + 1]
            message = self._levelled(step, messages[local], kind)
            size, finer = message.shape[3], self.power[step] - self.power[step + 1]
            cell = (cell >> finer if finer > 0 and step not in moves.leaps else cell) - moves.shifts[step].take(
                torch.add(deviation, level, alpha=deviations)
            )
            rows = (block + level) * deviations
            if step in moves.leaps or finer < 0:
                sources, link = self._sources(step, cell[:, None], first[local], size)
                weights = self._switched(step, message, kind).take(((rows + deviation) * size)[:, None] + sources)
                place = sources.gather(1, choose(weights.mul_(link), uniform(generator, len(row), 1)))[:, 0]
            else:
                place = cell - first[local]
            switch = moves.switches[moves.switch_at[step]].view(-1, deviations)
            weights = message.take(torch.add(place, rows, alpha=size)[:, None] + each * size)
            weights.mul_(switch.index_select(0, torch.add(deviation, kind_block + level, alpha=deviations)))
            deviation = choose(weights, chances[local])[:, 0]
            if step in moves.level_moves:
                weights = messages[local][row, :, deviation, place] * moves.level_moves[step][kind[row], level]
                level = choose(weights, uniform(generator, len(row), 1))[:, 0]
            torch.stack([place + first[local], level, deviation], out=states[step])

    def _sources(self, step: int, target: Tensor, first: int, size: int) -> tuple[Tensor, Tensor]:
        """The places [L, Q] in a node's window that may lead to the `target` cells [L, 1], and with what weight."""
        places = torch.arange(size, device=target.device)
        if step in self.moves.leaps:
            distinct, which = target[:, 0].unique(return_inverse=True)
            return places.expand(len(target), -1), self._leap(step, places + first, distinct[:, None])[which]
        coarser = self.power[step + 1] - self.power[step]
        places = ((target << coarser) - first).clamp_(min=0) + places[: 2**coarser]
        return places.clamp(max=size - 1), (places + first) >> coarser == target


def _rescaled(message: Tensor) -> tuple[Tensor, Tensor]:
    total = message.sum((1, 2, 3))
    return threshold(message / total.clamp(min=1e-300)[:, None, None, None], _TINY, 0, inplace=True), total.log()
