"""The rate HMM's transitions between candidates, at the breaks where a `SwitchingUnknown` may be drawn afresh."""

from collections.abc import Mapping
from dataclasses import dataclass

import torch
from torch import Tensor

from sagpr.inference.rate_hmm.candidates import Candidates
from sagpr.inference.rate_hmm.grid import StateGrid
from sagpr.numerics.tensors import categorical, uniform


@dataclass(frozen=True, eq=False)
class Switch:
    """One break of one unknown with V states, among C candidates.

    Attributes:
        node: The last node before the break.
        column: The unknown's index among the candidates' unknowns.
        segment: The index of the segment that ends at the break.
        siblings: [C, V]: for each candidate, those that have each state and are otherwise the same.
        log_transition: [C, V]: the log probability of going from each of those siblings to the candidate.
    """

    node: int
    column: int
    segment: int
    siblings: Tensor
    log_transition: Tensor

    def forward(self, alive: Tensor, message: Tensor, log_joint: Tensor) -> tuple[Tensor, Tensor, "Sources"]:
        """The normalised messages and log joint masses of the `alive` candidates after the break, and their sources."""
        rows = torch.searchsorted(alive, self.siblings[alive])
        log_weights = log_joint[rows] + self.log_transition[alive]
        weights = log_weights.softmax(1).nan_to_num(0.0)
        mixed = torch.nn.functional.embedding_bag(rows, message.flatten(1), per_sample_weights=weights, mode="sum")
        return mixed.view_as(message), log_weights.logsumexp(1), Sources(self, alive, rows, weights, message)


@dataclass(frozen=True)
class Sources:
    """What backward sampling needs at a `switch`: the `alive` candidates' `message` before it, and how they were mixed.

    Each candidate's message after it is the sum of the `rows` [C, V] of `message`, with these `weights`.
    """

    switch: Switch
    alive: Tensor
    rows: Tensor
    weights: Tensor
    message: Tensor

    def draw(self, candidate: Tensor, state: Tensor, generator: torch.Generator) -> Tensor:
        """Each path's candidate before the break, given the one after [L] and its cell, level and deviation [3, L]."""
        row, (place, level, deviation) = torch.searchsorted(self.alive, candidate), state.long()[..., None]
        rows = self.rows[row]
        weights = self.weights[row] * self.message[rows, level, deviation, place]
        return self.alive[rows.gather(1, categorical(weights, uniform(generator, len(row), 1)))[:, 0]]


def switches_on(grid: StateGrid, candidates: Candidates) -> list[Switch]:
    """The breaks of all the candidates' switching unknowns, in order along the grid."""
    switches = []
    for unknown in candidates.switching:
        column, group = candidates.unknowns.index(unknown), candidates.groups(unknown)
        value, count = candidates.values[:, column].contiguous(), len(unknown.grid)
        state, chance = torch.searchsorted(unknown.grid, value), unknown.prior[value.long(), None]
        members = group.new_empty(len(group) // count, count)
        members[group, state] = torch.arange(len(group), device=group.device)
        stays = torch.nn.functional.one_hot(state, count).double()
        log_transition = ((1 - unknown.redraw) * stays + unknown.redraw * chance).log()
        nodes = torch.searchsorted(grid.at, unknown.breaks, right=True).sub_(1).clamp_(0, len(grid.at) - 2)
        switches += [Switch(node, column, n, members[group], log_transition) for n, node in enumerate(nodes.tolist())]
    return sorted(switches, key=lambda switch: switch.node)


def values_by_segment(candidates: Candidates, last: Tensor, before: Mapping[Switch, Tensor]) -> list[Tensor]:
    """Each unknown's values [L, its segments] in paths with these candidates [L] `before` each switch and `last`."""
    values = [candidates.values[last, n, None].repeat(1, len(u.breaks) + 1) for n, u in enumerate(candidates.unknowns)]
    for switch, candidate in before.items():
        values[switch.column][:, switch.segment] = candidates.values[candidate, switch.column]
    return values
