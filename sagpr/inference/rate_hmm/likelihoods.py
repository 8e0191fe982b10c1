"""The rate HMM's emission probabilities in each latent cell at each node (time point), for each parameter value."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from sagpr.emissions.base import Emission
from sagpr.inference.rate_hmm.candidates import Candidates
from sagpr.inference.rate_hmm.grid import StateGrid
from sagpr.numerics import compiled
from sagpr.numerics.compiled import Array, array, loop
from sagpr.profiles.base import Profile
from sagpr.signal import Signal
from sagpr.unknown import substituting

# A cell's likelihood is at most this far below the node's best, in logs, so that a few nodes cannot underflow.
_FLOOR = -120.0


class LikelihoodTable(NamedTuple):
    """The emission probabilities in the cells of some nodes. Each node's first and last cell is padding, and is 0.

    Attributes:
        values: [K, T]: the nodes' cells end to end, each node's scaled to a peak of 1.
        row: [C]: which row each candidate reads. Candidates with the same channel parameters share one.
        log_scale: The sum of the logs of the peaks that were divided out.
    """

    values: Tensor
    row: Tensor
    log_scale: Tensor


class _Term(NamedTuple):
    """One channel's log likelihood [V, cells] under V parameter values. Output row k takes row `which[k]`."""

    nodes: Tensor
    weights: Tensor
    log_prob: Tensor
    which: Tensor


class _Windows(NamedTuple):
    """The windows of some nodes: node i has `sizes[i]` cells of `spacing[i]` from cell `first[i]`, cut by `limits`."""

    first: Tensor
    sizes: Tensor
    spacing: Tensor
    limits: Tensor
    origin: float


class GridLikelihood:
    """The likelihood of some of a signal's channels on a grid. An observation counts at the node nearest to it."""

    def __init__(
        self, signal: Signal, channels: Sequence[Emission], profile: Profile, grid: StateGrid, candidates: Candidates
    ) -> None:
        self.profile, self.grid, self.spacing = profile, grid, grid.spacing
        _, values, self.kind = candidates.distinct(*channels)
        # One candidate for each distinct value of the channels' unknowns.
        every = torch.arange(len(self.kind), device=values.device)
        own = candidates[self.kind.new_empty(len(values)).scatter_(0, self.kind, every)]
        self.channels = [(channel, grid.node[signal.sites(channel)], *own.distinct(channel)) for channel in channels]

    def table(self, nodes: slice, first: Tensor, sizes: Tensor, alive: Tensor) -> LikelihoodTable:
        """The likelihoods at `nodes`, in `sizes` cells from cell `first` on, for the parameter values still `alive`."""
        kinds, terms = self.kind[alive].unique(), []
        windows = _Windows(first, sizes, self.spacing[nodes], self.grid.limits[:, nodes], self.grid.origin)
        for channel, at, held, values, which in self.channels:
            rows = ((at >= nodes.start) & (at < nodes.stop)).nonzero()[:, 0]
            if not len(rows):
                continue
            own, (needed, which) = at[rows] - nodes.start, which[kinds].unique(return_inverse=True)
            each, latent, width = _cells(own, windows)
            with substituting(held, values[needed].T[:, :, None].unbind()):
                profile = channel.select_profile(self.profile)
                log_prob = channel.log_prob_of_rows(rows.take(each), latent, width, profile)
            terms.append(_Term(own, channel.weights[rows], log_prob.expand(len(needed), len(latent)), which))
        combine = _combine_compiled if compiled.applies(first, *(term.log_prob for term in terms)) else _combine
        values, log_scale = combine(terms, len(kinds), windows)
        return LikelihoodTable(values, torch.searchsorted(kinds, self.kind), log_scale)


def _ranges(sizes: Tensor) -> tuple[Tensor, Tensor]:
    """For ranges of these `sizes` laid end to end: the index of each element's range, and its offset within it."""
    which = torch.repeat_interleave(sizes)
    return which, torch.arange(len(which), device=sizes.device) - (sizes.cumsum(0) - sizes)[which]


def _cells(nodes: Tensor, windows: _Windows) -> tuple[Tensor, ...]:
    """Each cell of these `nodes`: its index into `nodes`, and its latent midpoint and width once cut by hard limits."""
    first, sizes, spacing, limits, origin = windows
    if compiled.applies(spacing):
        cells = _compiled_cells(*map(array, (nodes, first, sizes, spacing, limits)), origin)
        return tuple(map(torch.from_numpy, cells))
    each, place = _ranges(sizes[nodes])
    node = nodes[each]
    edge = (first[node] + place) * spacing[node] + origin
    low, high = (side.clamp(*limits[:, node]) for side in (edge, edge + spacing[node]))
    return each, (low + high) / 2, high - low


@loop
def _compiled_cells(
    nodes: Array, first: Array, sizes: Array, spacing: Array, limits: Array, origin: float
) -> tuple[Array, Array, Array]:
    start, count = 0, sizes[nodes].sum()
    each, latent, width = np.empty(count, np.int64), np.empty(count), np.empty(count)
    for index, node in enumerate(nodes):
        whose, middles, widths = each[start:], latent[start:], width[start:]
        cell, size, least, most = first[node], spacing[node], limits[0, node], limits[1, node]
        for place in range(sizes[node]):
            edge = (cell + place) * size + origin
            low, high = min(max(edge, least), most), min(max(edge + size, least), most)
            whose[place], middles[place], widths[place] = index, (low + high) / 2, high - low
        start += sizes[node]
    return each, latent, width


def _combine(terms: Sequence[_Term], rows: int, windows: _Windows) -> tuple[Tensor, Tensor]:
    """The product [rows, cells] of the channels' likelihoods, scaled to peak at 1 in each node, and Σ log peaks."""
    sizes, spacing = windows.sizes, windows.spacing
    starts = pad(sizes.cumsum(0), (1, 0))
    node, _, width = _cells(torch.arange(len(sizes), device=sizes.device), windows)
    share = (width / spacing[node]).index_fill_(0, torch.cat([starts[:-1], starts[1:] - 1]), 0)
    total = share.new_zeros(len(share), rows)
    for term in terms:
        each, place = _ranges(sizes[term.nodes])
        weighted = (term.log_prob * term.weights[each])[term.which]
        total = total.index_add_(0, starts[term.nodes[each]] + place, weighted.T)
    best = total.detach().amax(1).masked_fill_(share == 0, -math.inf)
    peak = best.new_full(sizes.shape, -math.inf).scatter_reduce_(0, node, best, "amax").nan_to_num_(neginf=0.0)
    scaled = (total - peak[node, None]).clamp(_FLOOR, 0).exp() * share[:, None]
    return scaled.masked_fill(total == -math.inf, 0).T.contiguous(), peak.sum()


def _combine_compiled(terms: Sequence[_Term], rows: int, windows: _Windows) -> tuple[Tensor, Tensor]:
    """`_combine` by compiled loops. The exponential is left to torch, which has a SIMD one."""
    sizes, spacing = windows.sizes, windows.spacing
    _, _, width = _cells(torch.arange(len(sizes), device=sizes.device), windows)
    starts, share = np.concatenate([[0], array(sizes).cumsum()]), array(width)
    total = np.zeros((rows, starts[-1]))
    for term in terms:
        _add(total, starts, array(term.nodes), array(term.weights), array(term.log_prob.double()), array(term.which))
    log_scale = _subtract_maxima(total, starts, share, array(spacing))
    return torch.from_numpy(total).exp_().mul_(width), spacing.new_tensor(log_scale)


@loop
def _add(total: Array, starts: Array, nodes: Array, weights: Array, log_prob: Array, which: Array) -> None:
    for row in range(len(total)):
        start = 0
        for index, node in enumerate(nodes):
            into = total[row, starts[node] : starts[node + 1]]
            terms, weight = log_prob[which[row], start:], weights[index]
            for place in range(len(into)):
                into[place] += weight * terms[place]
            start += len(into)


@loop
def _subtract_maxima(total: Array, starts: Array, share: Array, spacing: Array) -> float:
    """Subtract each node's peak from the log likelihoods `total`, and return Σ peaks. `share` /= `spacing`."""
    log_scale, best = 0.0, total[0].copy()
    for row in range(1, len(total)):
        for place in range(len(best)):
            best[place] = max(best[place], total[row, place])
    for node in range(len(spacing)):
        low, high, peak = starts[node], starts[node + 1], -np.inf
        shares, bests = share[low:high], best[low:high]
        shares[0] = shares[-1] = 0
        for place in range(len(shares)):
            shares[place] /= spacing[node]
            if shares[place] > 0 and bests[place] > peak:
                peak = bests[place]
        peak = peak if peak > -np.inf else 0.0
        log_scale += peak
        for row in range(len(total)):
            cells = total[row, low:high]
            for place in range(len(cells)):
                below = cells[place] - peak
                cells[place] = 0.0 if below > 0 else _FLOOR if -np.inf < below < _FLOOR else below
    return log_scale
