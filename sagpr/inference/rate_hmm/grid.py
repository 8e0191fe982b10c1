"""The rate HMM's discretisation: n nodes (its time points) along the signal's N positions, and cells at each node.

A node's cells cover a window of the latent axis, and a level is a value of the slow part of the log rate. A leap is a
step with a gamma prior, as at a hiatus, and at a restart the level is drawn afresh. Cells differ in size from node to
node by powers of two, so a sharp anchor and a wide tail cost about the same.
"""

import math
from dataclasses import dataclass, replace
from typing import cast

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import max_pool1d, pad

from sagpr.inference import windows
from sagpr.numerics.interpolation import interpolate
from sagpr.numerics.tensors import as_float64, in_blocks
from sagpr.signal import Signal
from sagpr.transitions.hidden import HiddenRateTransition

_MOST_NODES = 20_000
# The densest third of a Gaussian spans 0.86 σ, and the least of many sample spans is about a tenth less.
_DENSEST_THIRD = 0.78
# A few steps at the rates of the grid make only a few increments, which may all miss a sharp limit. So two limited
# positions have this many steps between them for each width of their limits that a path gains.
_PER_WIDTH = 8
# That is at most the first of these, or their share of the second if it is more.
_BETWEEN_LIMITS, _BETWEEN_ALL_LIMITS = 32, 256
# Increments that are dispersed miss no limit. They need only enough steps to leave the limits' fine cells.
_BETWEEN_DISPERSED = 4
# A path is straight within a step, so steps are split until their increments' dispersion has a σ of this many cells.
# The middle of a step then lacks a quarter of that variance.
_MOST_SCATTER = 3.0
# But no step is split below this many times the dispersion, where a gamma process turns into a staircase.
_LEAST_SHAPE = 3.0
# A step's dispersion is left out if it is below this share of a cell, and adds less than this variance (cells²).
_LEAST_DISPERSION, _LEAST_VARIANCE = 0.25, 0.5


@dataclass(frozen=True)
class SearchRegion:
    """Where the next pass should look, from the paths of the last one at its n positions `at`.

    Attributes:
        at: [n]: positions along the signal.
        window: [2, n]: the least and the greatest latent value to search.
        mean: [n]: the mean path.
        mode_std: [n]: the σ of the paths' densest cluster, which sets the next grid's spacing.
        levels: The slice of the transition's levels (slowly varying log rates) to try.
        level: The index of the mean level.
    """

    at: Tensor
    window: Tensor
    mean: Tensor
    mode_std: Tensor
    levels: slice
    level: int

    @staticmethod
    def of(at: Tensor, paths: Tensor, levels: Tensor, spacing: Tensor) -> "SearchRegion":
        """The region that holds `paths` [L, n] and their `levels` [n, L], padded by two cells of size `spacing` [n]."""
        third = max(1, len(paths) // 3)

        def extent(values: Tensor) -> Tensor:
            # NumPy's sort is many times faster.
            ordered = values.cpu().numpy().copy()
            ordered.sort()
            densest = (ordered[:, third:] - ordered[:, :-third]).min(1)
            return torch.from_numpy(np.column_stack([ordered[:, 0], ordered[:, -1], densest])).to(values.device)

        low, high, densest = in_blocks(extent, paths.T).T
        mode_std = densest / _DENSEST_THIRD
        summary = windows.PathSummary(low, high, paths.mean(0), mode_std)
        window = windows.around(summary, 0.0, nearby=3) + 2 * torch.stack([-spacing, spacing])
        reached = slice(max(0, int(levels.min()) - 1), int(levels.max()) + 2)
        return SearchRegion(at, window, summary.mean, mode_std, reached, round(float(levels.float().mean())))

    def read(self, positions: Tensor, *columns: Tensor) -> list[Tensor]:
        """Interpolate `columns` [n], which are given at the region's own positions, at other `positions`."""
        if len(self.at) == 1:
            return [column.expand(len(positions)) for column in columns]
        return interpolate(positions, self.at, *columns)

    def touches(self, first: Tensor, last: Tensor) -> Tensor:
        """[n]: which of the region's positions lie within, or next to, the stretch from `first` to `last`."""
        return (torch.cat([self.at[1:], self.at[-1:]]) >= first) & (torch.cat([self.at[:1], self.at[:-1]]) <= last)

    def including(self, other: "SearchRegion") -> "SearchRegion":
        """The region with its window extended to cover that of an `other`."""
        return replace(self, window=windows.union(self.window, torch.stack(other.read(self.at, *other.window))))

    def grown(self, grid: "StateGrid", where: Tensor, factor: float) -> "SearchRegion":
        """The region extended to cover the `grid`'s window, plus `factor` widths each side at its nodes `where` [n]."""
        window = grid.window
        margin = factor * window.diff(dim=0)[0] * where
        # Windows are trimmed so that both their edges increase, so a margin has to be passed on to be kept.
        low, high = (window[0] - margin).flip(0).cummin(0).values.flip(0), (window[1] + margin).cummax(0).values
        *edges, mean, mode_std = self.read(grid.at, *self.window, self.mean, self.mode_std)
        window = windows.union(torch.stack(edges), torch.stack([low, high]))
        return SearchRegion(grid.at, window, mean, mode_std, self.levels, self.level)


@dataclass(frozen=True)
class StateGrid:
    """The grid of one pass. Cell c of node i covers `origin` + `spacing[i]` × (c to c + 1).

    Attributes:
        at: [n]: the nodes' positions.
        node: [N]: the node that each of the signal's positions counts at: its own, or the nearest.
        pinned: [n]: whether a node is the first or last, or has an absolute observation, limit, restart or leap's end.
        origin: Where cell 0 starts.
        unit: The spacing is this times a power of two.
        power: [n]: each node's power of two.
        cells: [2, n]: the first and the last cell of each window.
        limits: [2, n]: hard limits, which may cut a cell.
        levels: Which of the transition's levels are tried.
        dispersed: [n - 1]: the steps whose cells are fine enough to show the increments' dispersion.
    """

    at: Tensor
    node: Tensor
    pinned: Tensor
    origin: float
    unit: float
    power: Tensor
    cells: Tensor
    limits: Tensor
    levels: slice
    dispersed: Tensor

    @property
    def spacing(self) -> Tensor:
        """[n]: the size of each node's cells, in latent units."""
        return self.unit * self.power.double().exp2()

    @property
    def window(self) -> Tensor:
        """[2, n]: the latent values that the cells cover."""
        return self.origin + self.spacing * (self.cells + self.cells.new_tensor([[0], [1]]))

    @property
    def size(self) -> int:
        """The number of (node, level, cell) states, which measures the cost of a pass for one candidate."""
        return int((self.cells.diff(dim=0) + 3).sum()) * (self.levels.stop - self.levels.start)


def make_grid(
    signal: Signal,
    region: SearchRegion,
    limits: Tensor,
    possible: Tensor,
    spacing: Tensor,
    longest: float,
    most_cells: int,
    offset: float,
    even: bool = False,
    absolute: bool = False,
    lengthen: bool = True,
) -> StateGrid:
    """Choose the nodes and cells of a pass over the `signal`, within the `region`'s window and the `possible` one.

    Args:
        limits: [2, N]: the hard limits at each position, infinite where there is none.
        possible: [2, N]: the window of all the paths that meet those limits.
        spacing: [n], at the region's positions: the cell size wanted. It may come out up to √2 times smaller or larger.
        longest: The longest step between nodes.
        most_cells: Cells grow where a window would have more than this.
        offset: From 0 to 1: where the lattice starts within a cell.
        even: Whether the spacing is one number, which is to be kept exactly.
        absolute: Whether the pass reads the absolute channels alone, so that the others need no nodes.
        lengthen: Whether steps may be longer than `longest` where the region's mean would cross less than a cell.
    """
    at, pinned = _nodes(signal, region, limits, spacing, longest, absolute, lengthen)
    node = torch.bucketize(signal.positions, (at[1:] + at[:-1]) / 2)
    own = at[node] == signal.positions
    cut = at.new_tensor([[-math.inf], [math.inf]]).repeat(1, len(at))
    cut[:, node[own]] = limits[:, own]
    low, high, wanted, mean = region.read(at, *region.window, spacing, region.mean)
    transition = cast(HiddenRateTransition, signal.transition)
    dispersion = _dispersion(transition, at, mean)
    floor, ceiling = possible_at(at, signal, possible)
    low, high = low.cummax(0).values.clamp(floor, ceiling), high.flip(0).cummin(0).values.flip(0).clamp(floor, ceiling)
    missed = high <= low
    low, high = torch.where(missed, floor, low), torch.where(missed, ceiling, high)

    unit = float(spacing[0]) if even else float(wanted.median())
    power = (wanted / unit).log2().round()
    # Each change of size costs time, so a few coarser nodes among finer ones are made finer too.
    # But not finer than the dispersion, since a step would then scatter over very many cells.
    pooled = max_pool1d(-max_pool1d(-power[None], 5, 1, 2), 5, 1, 2)[0]
    power = (torch.maximum(pad(dispersion, (1, 0)), pad(dispersion, (0, 1))) / unit).log2().floor().clamp(pooled, power)
    power = torch.maximum(power, ((high - low) / (unit * most_cells)).log2().ceil()).long()
    sizes = unit * power.double().exp2()
    origin = float(low[0]) - offset * float(sizes.max())
    cells = ((torch.stack([low, high]) - origin) / sizes).floor().long()
    levels = slice(*region.levels.indices(len(transition.levels))[:2])
    cell = torch.maximum(sizes[1:], sizes[:-1])
    dispersed = (dispersion > _LEAST_DISPERSION * cell) | (dispersion * mean.diff() > _LEAST_VARIANCE * cell**2)
    dispersed[node[transition.leaps[:, 0].long()]] = False
    return StateGrid(at, node, pinned, origin, unit, power, cells, cut, levels, dispersed)


def _dispersion(transition: HiddenRateTransition, at: Tensor, path: Tensor) -> Tensor:
    """[n - 1]: the transition's dispersion at the slope of each step of a `path` [n] through the positions `at`."""
    return transition.dispersion(path.diff().clamp(min=0) / at.diff())


def possible_at(at: Tensor, signal: Signal, possible: Tensor) -> Tensor:
    """[2, n]: hard limits at the positions `at`: the floor of `possible` [2, N] before each, and its ceiling after."""
    before, after = torch.searchsorted(signal.positions, at, right=True) - 1, torch.searchsorted(signal.positions, at)
    return torch.stack([possible[0, before], possible[1, after]])


def _nodes(
    signal: Signal,
    region: SearchRegion,
    limits: Tensor,
    spacing: Tensor,
    longest: float,
    absolute: bool,
    lengthen: bool,
) -> tuple[Tensor, Tensor]:
    """The positions [n] of the nodes, and a mask of those at an end, absolute observation, limit, restart or leap."""
    transition, positions = cast(HiddenRateTransition, signal.transition), signal.positions
    pinned, observed = limits.isfinite().any(0), torch.zeros_like(positions, dtype=torch.bool)
    for channel in signal.emission.channels():
        if channel.absolute or not absolute:
            (pinned if channel.absolute else observed)[signal.sites(channel)] = True
    leaps = transition.leaps[:, 0].long()
    for sites in ([0, -1], transition.restarts, leaps, leaps + 1):
        pinned[sites] = True

    # How many cells a typical path has crossed by each position. Positions neither observed nor pinned play no part.
    crossed = pad((region.mean.diff().clamp(min=0) * 2 / (spacing[1:] + spacing[:-1])).cumsum(0), (1, 0))
    (progress,) = region.read(positions, crossed)
    ticks = (progress[observed] + 0.5).floor()
    kept = pinned.clone()
    kept[observed] |= ticks.diff(prepend=ticks[:1] - 1) > 0
    at = positions[kept]
    pieces = at.diff() / longest
    pieces = (torch.minimum(pieces, progress[kept].diff()) if lengthen else pieces).sub(1e-6).ceil().clamp(min=1)
    limited = _between_limits(at, positions, limits)
    pieces = torch.maximum(pieces, _fewest_steps(transition, at, region, spacing, limited))
    pieces = (pieces * min(1.0, _MOST_NODES / max(1.0, float(pieces.sum())))).ceil()
    pieces[torch.searchsorted(at, positions[leaps])] = 1
    count = pad(pieces.cumsum(0), (1, 0)).cpu().numpy()
    nodes = as_float64(np.interp(np.arange(count[-1] + 1), count, at.cpu().numpy())).to(at.device)
    return nodes, torch.isin(nodes, positions[pinned])


def _fewest_steps(
    transition: HiddenRateTransition, at: Tensor, region: SearchRegion, spacing: Tensor, limited: Tensor
) -> Tensor:
    """[n - 1]: the least count of steps in each gap of `at`, for the increments' dispersion and for the limits.

    `limited` is the count that the limits need without any dispersion.
    """
    variance = _dispersion(transition, region.at, region.mean) * region.mean.diff()
    needed = variance / (_MOST_SCATTER * torch.maximum(spacing[1:], spacing[:-1])).square()
    path, needed = region.read(at, region.mean, pad(needed.cumsum(0), (1, 0)))
    dispersion = _dispersion(transition, at, path)
    wanted = torch.maximum(needed.diff().ceil(), limited.clamp(max=_BETWEEN_DISPERSED))
    return torch.where(dispersion > 0, wanted.clamp(max=(path.diff() / (_LEAST_SHAPE * dispersion)).round()), limited)


def _between_limits(at: Tensor, positions: Tensor, limits: Tensor) -> Tensor:
    """[n - 1]: the least count of steps in each gap of `at`, so that the discrete rates can hit two-sided `limits`."""
    closed = limits.isfinite().all(0)
    limited, middle, width = positions[closed], limits.mean(0)[closed], limits.diff(dim=0)[0, closed]
    most = max(_BETWEEN_LIMITS, _BETWEEN_ALL_LIMITS / max(1, len(limited) - 1))
    steps = (_PER_WIDTH * middle.diff() / torch.maximum(width[1:], width[:-1])).clamp(max=most)
    density = pad(steps / limited.diff(), (1, 1))
    return (at.diff() * density[torch.searchsorted(limited, at[:-1], right=True)]).round()
