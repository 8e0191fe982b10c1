"""The rate HMM's transition probabilities: of the log rate (slow level + fast deviation), and of the latent cell."""

import torch
from torch import Tensor
from torch.nn.functional import pad

from sagpr.inference.rate_hmm.candidates import Candidates
from sagpr.inference.rate_hmm.exponentials import exponentials
from sagpr.inference.rate_hmm.grid import StateGrid
from sagpr.inference.rate_hmm.increments import Increments
from sagpr.transitions.hidden import HiddenRateTransition, generator_of
from sagpr.unknown import substituting

# Distances this close, as a log ratio, share one matrix exponential.
_SAME_DISTANCE = 0.04
# Levels move at a node once a typical one has had this chance of a jump since they last did.
_LEVEL_CHANCE = 0.02
# A rate that would overshoot a step's windows this many times over cannot scatter back into them, and needs no law.
_OVERSHOOT = 3


class GridTransition:
    """A `HiddenRateTransition` discretised on a grid, for each candidate. Rates jump at nodes, and hold over steps.

    A rate's cells per step are seldom whole. Each rate carries its remainder forward from its `dither` [G, D], in
    [0, 1), as in Bresenham's line algorithm, so a path that holds its rate is not blurred, however many steps it takes.
    On the grid's dispersed steps that number of cells is the mean of a random one.

    Attributes:
        kind: [C]: each candidate's index among the R distinct values of the transition's own unknowns.
        first: [R, G, D]: the probability of each first state.
        switches: [U, R, G, D, D], as (to, from): the distinct transition matrices of the deviation.
        switch_at: [n - 1]: each node's index into `switches`.
        level_moves: [M, R, G, G], as (to, from): the distinct transition matrices of the level.
        level_move_at: [n - 1]: each node's index into `level_moves`, or -1 if the level stays.
        finer: [n - 1]: how many times each step halves the cell size; negative if it doubles it.
        shifts: [n - 1, G, D]: how many cells each rate crosses in each step, in the coarser of its two nodes' cells.
        increments: The laws [M, G, D] of the cells crossed in each of the M dispersed steps.
        increments_at: [n - 1]: each step's index among those, or -1 if it crosses exactly its `shifts`.
        leaps: The shape and scale of each step whose increment has a gamma prior in place of a rate, by step.
    """

    def __init__(
        self, transition: HiddenRateTransition, grid: StateGrid, candidates: Candidates, dither: Tensor
    ) -> None:
        held, values, self.kind = candidates.distinct(transition)
        rows, parts = grid.levels, []
        for value in values:
            with substituting(held, value.unbind()):
                flow, drift = generator_of(transition.deviation_jumps()), generator_of(transition.level_jumps())
                laws = transition.stationary(), transition.first_level(), transition.restart_level()
                parts.append((flow[rows], drift[rows, rows], *(law[rows] for law in laws)))
        flow, drift, stationary, first, restart = (torch.stack(part) for part in zip(*parts, strict=True))
        self.first = first[..., None] * stationary

        gaps = grid.at.diff()
        distance = (pad(gaps, (1, 0))[:-1] + gaps) / 2
        rounded, which = (distance.log() / _SAME_DISTANCE).round().unique(return_inverse=True)
        switches = exponentials(flow, (rounded * _SAME_DISTANCE).exp())
        afresh = stationary[..., None].expand_as(flow)
        self.switches, self.switch_at = torch.cat([switches, afresh[None]]), which

        usual = float(-drift.detach()[0].diagonal().median())
        due = ((distance.cumsum(0) * usual / _LEVEL_CHANCE).floor().diff() > 0).nonzero()[:, 0] + 1
        since = distance.cumsum(0)[due].diff(prepend=distance.new_zeros(1))
        self.level_moves = torch.cat([exponentials(drift, since), restart[:, :, None].expand_as(drift)[None]])
        self.level_move_at = torch.full_like(which, -1)
        self.level_move_at[due] = torch.arange(len(due), device=due.device)

        leaps = transition.leaps.tolist()
        self.leaps = {int(grid.node[int(step)]): ((mean / sigma) ** 2, sigma**2 / mean) for step, mean, sigma in leaps}
        restarts = grid.node[transition.restarts].tolist()
        for node in (*restarts, *(step + 1 for step in self.leaps)):
            if node < len(gaps):
                self.switch_at[node] = len(switches)
        for node in restarts:
            if 0 < node < len(gaps):
                self.level_move_at[node] = len(due)

        rates = (transition.levels[rows, None] + transition.deviations).exp()
        self.spacing, self.finer = grid.spacing, -grid.power.diff()
        cell = torch.maximum(self.spacing[1:], self.spacing[:-1])
        crossed = pad((gaps / cell).cumsum(0), (1, 0))
        self.shifts = (crossed[:, None, None] * rates + dither[rows]).floor().diff(dim=0).long()
        self.shifts[list(self.leaps)] = 0

        dispersed, (low, high) = grid.dispersed, grid.window
        means, farthest = self.shifts[dispersed], ((high[1:] - low[:-1]) / cell)[dispersed, None, None]
        ratios = transition.dispersion(rates) / cell[dispersed, None, None]
        self.increments = Increments.of(means, ratios * (means < _OVERSHOOT * (farthest + ratios)))
        self.increments_at = torch.where(dispersed, dispersed.cumsum(0) - 1, -1)

    def leap_probability(self, step: int, source: Tensor, target: Tensor) -> Tensor:
        """The probability that a `step`'s gamma increment leads from a `source` cell's middle into a `target`."""
        shape, scale = self.leaps[step]
        lower = target * self.spacing[step + 1] - (source + 0.5) * self.spacing[step]
        edges = torch.stack([lower, lower + self.spacing[step + 1]]).clamp(min=0)
        below, above = torch.special.gammainc(lower.new_tensor(shape), edges / scale)
        return (above - below).clamp(min=0)
