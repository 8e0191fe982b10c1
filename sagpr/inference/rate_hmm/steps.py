"""The rate HMM's forward and backward steps over a chunk (a run) of nodes, in torch: `compiled_steps`' reference.

A message [C, G, D, P] is the probability of the observations up to a node and of each state there: by parameter value
(candidate), slow and fast part of the log rate (level, deviation), and latent cell. Each window of cells has an empty
one at either end, which is where look-ups from outside it land. The forward pass is differentiable.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import threshold

from sagpr.inference.rate_hmm.likelihoods import LikelihoodTable
from sagpr.inference.rate_hmm.moves import GridTransition
from sagpr.numerics.tensors import categorical

# Messages are scaled to a sum of 1 every few nodes, and what is below this is dropped: denormal numbers are slow.
_RESCALE_EVERY, _TINY = 3, 1e-140


@dataclass(frozen=True)
class NodeChunk:
    """A run of S steps from node `start`, filtered together for the candidates that are `alive` [C] (not pruned).

    Attributes:
        first: [S + 1]: each node's first cell.
        sizes: [S + 1]: each node's number of cells.
        message: The filtering distribution at the first node.
    """

    start: int
    alive: Tensor
    first: Tensor
    sizes: Tensor
    message: Tensor

    @property
    def steps(self) -> slice:
        """The chunk's steps, as a slice of all those of the grid."""
        return slice(self.start, self.start + len(self.first) - 1)


class BackwardDraws(NamedTuple):
    """The output array and the uniform random numbers for sampling L paths backward through one chunk.

    Attributes:
        row: [L]: each path's candidate among the chunk's.
        states: [3, n, L]: each path's cell within the window, level and deviation at every node of the grid.
        deviation_chances: [S, L]: uniform draws for each step's deviation.
        further_chances: [`further_draw_count`, L]: uniform draws for cells and levels.
    """

    row: Tensor
    states: Tensor
    deviation_chances: Tensor
    further_chances: Tensor


def rescaled(message: Tensor) -> tuple[Tensor, Tensor]:
    """The message normalised to a sum of 1 for each candidate, and the logs [C] of the normalising constants."""
    total = message.sum((1, 2, 3))
    return threshold(message / total.clamp(min=1e-300)[:, None, None, None], _TINY, 0, inplace=True), total.log()


def forward(moves: GridTransition, chunk: NodeChunk, table: LikelihoodTable) -> tuple[Tensor, Tensor]:
    """Forward-filter a chunk: its last message, and its log marginal likelihood [C] less `table.log_scale`."""
    messages, gained = _messages(moves, chunk, table, torch.arange(len(chunk.alive), device=chunk.alive.device))
    return messages[-1], gained


def _messages(
    moves: GridTransition, chunk: NodeChunk, table: LikelihoodTable, rows: Tensor
) -> tuple[list[Tensor], Tensor]:
    first, sizes, kind = chunk.first.tolist(), chunk.sizes.tolist(), moves.kind[chunk.alive[rows]]
    likelihoods = table.values[table.row[chunk.alive[rows]]].split(sizes[1:], 1)
    message, cells = chunk.message[rows], torch.arange(max(sizes), device=rows.device)
    messages, gained = [message], message.new_zeros(len(rows))
    for local, likelihood in enumerate(likelihoods):
        step = chunk.start + local
        message = _after_deviation_jumps(moves, step, _after_level_jumps(moves, step, message, kind), kind)
        source, target, finer = first[local], cells[: sizes[local + 1]] + first[local + 1], int(moves.finer[step])
        if step in moves.leaps:
            message = message @ moves.leap_probability(step, source + cells[: sizes[local]], target[:, None]).T
        else:
            if finer < 0:
                parent = (cells[: sizes[local]] + source) >> -finer
                source, size = (source >> -finer) - 1, (sizes[local] >> -finer) + 4
                message = message.new_zeros(*message.shape[:3], size).index_add_(3, parent - source, message)
            elif finer > 0:
                target, gained = target >> finer, gained - finer * math.log(2)
            message = _after_increments(moves, step, message, target - source)
        message = message.mul_(likelihood[:, None, None])
        if local % _RESCALE_EVERY == _RESCALE_EVERY - 1 or local == len(likelihoods) - 1:
            message, log_scale = rescaled(message)
            gained = gained + log_scale
        messages.append(message)
    return messages, gained


def _after_level_jumps(moves: GridTransition, node: int, message: Tensor, kind: Tensor) -> Tensor:
    if (which := int(moves.level_move_at[node])) < 0:
        return message
    return (moves.level_moves[which, kind] @ message.flatten(2)).view_as(message)


def _after_deviation_jumps(moves: GridTransition, node: int, message: Tensor, kind: Tensor) -> Tensor:
    switch = moves.switches[moves.switch_at[node]].index_select(0, kind)
    return torch.bmm(switch.flatten(0, 1), message.flatten(0, 1)).view_as(message)


def _after_increments(moves: GridTransition, step: int, message: Tensor, targets: Tensor) -> Tensor:
    """The message in the cells `targets`, counted from its own first, once each rate has crossed the step."""
    if (which := int(moves.increments_at[step])) < 0:
        index = (targets - moves.shifts[step, ..., None]).clamp_(0, message.shape[3] - 1)
        return message.gather(3, index.expand(len(message), -1, -1, -1))
    crossed = targets - torch.arange(message.shape[3], device=targets.device)[:, None]
    counts = torch.arange(least := int(crossed.min()), int(crossed.max()) + 1, device=targets.device)
    laws = moves.increments.probability(moves.increments.law[which, ..., None], counts)
    return torch.einsum("cgdp,gdpq->cgdq", message, laws[..., crossed - least]).contiguous()


def further_draw_count(moves: GridTransition, chunk: NodeChunk) -> int:
    """How many uniform numbers a path needs to draw its cells and levels backward through the chunk."""
    open_source = (moves.finer[chunk.steps] < 0) | (moves.increments_at[chunk.steps] >= 0)
    cells = 1 if chunk.start in moves.leaps else int(open_source.sum())
    return cells + int((moves.level_move_at[chunk.steps] >= 0).sum())


def backward(moves: GridTransition, chunk: NodeChunk, table: LikelihoodTable, draws: BackwardDraws) -> None:
    """Backward sampling: fill `draws.states` at the chunk's nodes, given the states at its last node."""
    row, states, deviation_chances, further_chances = draws
    rows, row = row.unique(return_inverse=True)
    messages, _ = _messages(moves, chunk, table, rows)
    _, levels, deviations, _ = chunk.message.shape
    first, kind, chance = chunk.first.tolist(), moves.kind[chunk.alive[rows]], iter(further_chances[..., None])
    block, kind_block = row * levels, kind[row] * levels
    each = torch.arange(deviations, device=row.device)
    for local in reversed(range(len(first) - 1)):
        step = chunk.start + local
        place, level, deviation = states[:, step + 1].long()
        cell = place + first[local + 1]
        message = _after_level_jumps(moves, step, messages[local], kind)
        size, finer = message.shape[3], int(moves.finer[step])
        cell = cell >> finer if finer > 0 and step not in moves.leaps else cell
        rates = (block + level) * deviations
        if step in moves.leaps or finer < 0 or moves.increments_at[step] >= 0:
            sources, link = _sources(moves, step, cell[:, None], (level, deviation), first[local], size)
            switched = _after_deviation_jumps(moves, step, message, kind)
            weights = switched.take(((rates + deviation) * size)[:, None] + sources)
            place = sources.gather(1, categorical(weights.mul_(link), next(chance)))[:, 0]
        else:
            place = cell - moves.shifts[step, level, deviation] - first[local]
        switch = moves.switches[moves.switch_at[step]].view(-1, deviations)
        weights = message.take(torch.add(place, rates, alpha=size)[:, None] + each * size)
        weights.mul_(switch.index_select(0, torch.add(deviation, kind_block + level, alpha=deviations)))
        deviation = categorical(weights, deviation_chances[local, :, None])[:, 0]
        if (which := int(moves.level_move_at[step])) >= 0:
            weights = messages[local][row, :, deviation, place] * moves.level_moves[which, kind[row], level]
            level = categorical(weights, next(chance))[:, 0]
        states[:, step] = torch.stack([place, level, deviation])


def _sources(
    moves: GridTransition, step: int, target: Tensor, rate: tuple[Tensor, Tensor], first: int, size: int
) -> tuple[Tensor, Tensor]:
    """The cells [L, Q] of a node's window that can lead to the `target` cells [L, 1], and their transition weights.

    `rate` is each path's level and deviation during the step.
    """
    places = torch.arange(size, device=target.device)
    if step in moves.leaps:
        distinct, which = target[:, 0].unique(return_inverse=True)
        return places.expand(len(target), -1), moves.leap_probability(step, places + first, distinct[:, None])[which]
    coarser = max(0, -int(moves.finer[step]))
    if (which := int(moves.increments_at[step])) >= 0:
        law, crossed = moves.increments.law[which][rate][:, None], target - ((places + first) >> coarser)
        return places.expand(len(target), -1), moves.increments.probability(law, crossed)
    target = target - moves.shifts[step][rate][:, None]
    places = ((target << coarser) - first).clamp_(min=0) + places[: 2**coarser]
    return places.clamp(max=size - 1), (places + first) >> coarser == target
