"""Turn the rate HMM's sampled latent cells into continuous paths, and refine those by Metropolis-Hastings."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from sagpr.inference.rate_hmm.grid import StateGrid
from sagpr.numerics import compiled
from sagpr.numerics.compiled import Array, array, loop
from sagpr.numerics.interpolation import columns_at
from sagpr.numerics.tensors import in_blocks, uniform
from sagpr.profiles.base import Profile
from sagpr.signal import Signal
from sagpr.unknown import Unknown, substituting


class StatePaths(NamedTuple):
    """L sampled state sequences: each node's latent cell, `first` + `place`, and the log rate's slow and fast index.

    `first` [n] is each window's first cell. The rest are [n, L], and 16-bit: a window has a few thousand cells at most.
    """

    first: Tensor
    place: Tensor
    level: Tensor
    deviation: Tensor


def continuous_paths(grid: StateGrid, states: StatePaths, generator: torch.Generator) -> Tensor:
    """Increasing paths [L, n] drawn uniformly within the sampled cells, and straight where one rate holds exactly."""
    coarser, forced = grid.power.diff(), grid.pinned.clone()
    forced[:-1] |= (coarser > 0) | grid.dispersed
    forced[1:] |= (coarser < 0) | grid.dispersed
    forced[[0, -1]] = True
    chances, spacing = uniform(generator, *states.place.T.shape), grid.spacing
    if compiled.applies(chances):
        nodes = map(array, (forced, grid.at, spacing, grid.limits))
        _fill_paths(chances.numpy(), tuple(map(array, states)), *nodes, grid.origin)
        return chances
    cells = states.place.T + states.first
    low, high = (((cells + side) * spacing + grid.origin).clamp_(*grid.limits) for side in (0, 1))
    low, high = low.cummax(1).values, high.flip(1).cummin(1).values.flip(1)
    # Once both edges increase, sorting leaves each value within its own cell.
    values = torch.lerp(low, high, chances).sort(1).values
    bend = forced.repeat(len(cells), 1)
    bend[:, :-1] |= ((states.level.diff(dim=0) != 0) | (states.deviation.diff(dim=0) != 0)).T
    index = torch.arange(len(spacing), device=cells.device)
    before = (index * bend).cummax(1).values
    after = index[-1] - (index * bend.flip(1)).cummax(1).values.flip(1)
    start = grid.at.take(before)
    share = (grid.at - start).div_((grid.at.take(after) - start).clamp_(min=1e-300))
    return torch.lerp(values.gather(1, before), values.gather(1, after), share)


@loop
def _fill_paths(
    paths: Array, states: Any, forced: Array, at: Array, spacing: Array, limits: Array, origin: float
) -> None:
    """Overwrite uniform draws with the continuous `paths`: the compiled form of `continuous_paths`."""
    nodes, (first, place, level, deviation) = len(at), states
    high, bends = np.empty(nodes), np.empty(nodes + 1, np.int64)
    for path in range(len(paths)):
        values, edge, count = paths[path], np.inf, 0
        for node in range(nodes - 1, -1, -1):
            upper = (first[node] + place[node, path] + 1) * spacing[node] + origin
            high[node] = edge = min(edge, max(upper, limits[0, node]), limits[1, node])
        edge = -np.inf
        for node in range(nodes):
            lower = (first[node] + place[node, path]) * spacing[node] + origin
            edge = max(edge, min(max(lower, limits[0, node]), limits[1, node]))
            value, slot = edge + values[node] * (high[node] - edge), node
            while slot > 0 and values[slot - 1] > value:
                values[slot] = values[slot - 1]
                slot -= 1
            values[slot], bends[count], after = value, node, min(node + 1, nodes - 1)
            turns = (level[node, path] != level[after, path]) | (deviation[node, path] != deviation[after, path])
            count += forced[node] | turns
        for bend in range(count - 1):
            start, stop = bends[bend], bends[bend + 1]
            slope = (values[stop] - values[start]) / (at[stop] - at[start])
            for node in range(start + 1, stop):
                values[node] = values[start] + slope * (at[node] - at[start])


def at_positions(grid: StateGrid, values: Tensor, positions: Tensor) -> Tensor:
    """Interpolate `values` [L, n] linearly from the grid's nodes to the `positions`."""
    if len(grid.at) == 1:
        return values
    left = torch.searchsorted(grid.at, positions, right=True).sub_(1).clamp_(0, len(grid.at) - 2)
    share = (positions - grid.at[left]) / grid.at.diff()[left]
    return in_blocks(lambda some: torch.lerp(columns_at(some, left), columns_at(some, left + 1), share), values)


def translation_sweeps(
    signal: Signal,
    profile: Profile,
    paths: Tensor,
    drawn: Mapping[Unknown, Tensor],
    reach: float,
    sweeps: int,
    generator: torch.Generator,
) -> tuple[Tensor, float]:
    """Metropolis-Hastings under the exact likelihood: move each whole path by up to `reach`, which keeps its prior.

    `drawn` has each unknown's values [L, segments]. Returns the `paths` [L, N], moved in place, and the share accepted.
    """
    if not sweeps:
        return paths, 0.0
    low, high = signal.limits(profile)
    channels = [(channel, signal.sites(channel)) for channel in signal.emission.channels()]

    def log_likelihood(some: Tensor, by: Tensor, *values: Tensor) -> Tensor:
        total = some.new_zeros(len(some))
        with substituting(list(drawn), values):
            for channel, sites in channels:
                latent = columns_at(some, sites).add_(by[:, None])
                rows = torch.arange(len(sites), device=sites.device)
                total += channel.log_prob_of_rows(rows, latent, None, channel.select_profile(profile)) @ channel.weights
        return total

    least, most = in_blocks(lambda some: torch.stack([(low - some).amax(1), (high - some).amin(1)], 1), paths).T
    moved, accepted = paths.new_zeros(len(paths)), 0
    fit = in_blocks(log_likelihood, paths, moved, *drawn.values()).masked_fill_((least > 0) | (most < 0), -torch.inf)
    for _ in range(sweeps):
        proposal = moved + reach * (2 * uniform(generator, len(paths)) - 1)
        new_fit = in_blocks(log_likelihood, paths, proposal, *drawn.values())
        accept = (uniform(generator, len(paths)).log() < new_fit - fit) & (least < proposal) & (proposal < most)
        moved, fit = torch.where(accept, proposal, moved), torch.where(accept, new_fit, fit)
        accepted += int(accept.sum())
    return paths.add_(moved[:, None]), accepted / (sweeps * len(paths))
