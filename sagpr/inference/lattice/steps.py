"""Forward filtering and backward sampling over a chunk (a run) of steps, compiled and in torch, in lattice cells."""

import math
from typing import Any, NamedTuple, cast

import numpy as np
import torch
from torch import Tensor

from sagpr.inference.lattice.kernels import Kernels
from sagpr.numerics import compiled
from sagpr.numerics.compiled import Array, array, loop
from sagpr.numerics.tensors import categorical

# Messages never reach zero, so a stray path still has a next step.
MESSAGE_FLOOR = 1e-250


class LatticeChunk(NamedTuple):
    """S steps of the lattice. The compiled loops get NumPy arrays in place of the tensors.

    Attributes:
        messages: [K, T]: the filtering distribution over the cells of the S + 1 sites, end to end.
        first: [S + 1]: each site's first cell.
        starts: [S + 2]: where each site's cells start in the messages.
        switch: [S, K, K]: the probability of each regime after each, as (to, from).
        kernels: The steps' increments.
    """

    messages: Tensor
    first: Tensor
    starts: Tensor
    switch: Tensor
    kernels: Kernels

    def arrays(self) -> Any:
        """The chunk as NumPy arrays, which share its messages."""
        *own, kernels = cast(Any, self)
        return (*map(array, own), kernels._make(map(array, kernels)))


def forward(chunk: LatticeChunk, likelihoods: Tensor) -> float:
    """Fill the chunk's filtering distributions from its first, given `likelihoods` [S, P]. Returns the log scale."""
    messages, first, starts, switch, kernels = chunk
    if compiled.applies(messages):
        return _forward(chunk.arrays(), array(likelihoods))
    totals, (message, *later) = [], messages.split(starts.diff().tolist(), 1)
    for step, (taps, moved, into) in enumerate(zip(kernels.taps.tolist(), first.diff().tolist(), later, strict=True)):
        regimes, offsets = kernels.regimes[step, :taps], kernels.offsets[step, :taps, None]
        sources = (torch.arange(into.shape[1], device=into.device) + moved - offsets).clamp_(0, message.shape[1] - 1)
        arriving = (switch[step] @ message)[regimes[:, None], sources].mul_(kernels.weights[step, :taps, None])
        message = into.zero_().index_add_(0, regimes, arriving).mul_(likelihoods[step, : into.shape[1]])
        totals.append(message.sum())
        message.div_(totals[-1]).clamp_(min=MESSAGE_FLOOR)
    return float(torch.stack(totals).log().sum())


@loop
def _forward(chunk: Any, likelihoods: Array) -> float:
    messages, first, starts, switch, kernels = chunk
    taps, weights, regimes, offsets = kernels.taps, kernels.weights, kernels.regimes, kernels.offsets
    gained = 0.0
    for step in range(len(taps)):
        switched = _switched(messages, starts[step], starts[step + 1], switch[step])
        low, high, total = starts[step + 1], starts[step + 2], 0.0
        for regime in range(len(messages)):
            into = messages[regime, low:high]
            for place in range(len(into)):
                into[place] = 0.0
        for tap in range(taps[step]):
            back, weight = first[step + 1] - first[step] - offsets[step, tap], weights[step, tap]
            into = messages[regimes[step, tap], low:high][max(0, -back) :]
            source = switched[regimes[step, tap], max(0, back) :]
            for place in range(min(len(into), len(source))):
                into[place] += weight * source[place]
        for regime in range(len(messages)):
            into = messages[regime, low:high]
            for place in range(len(into)):
                into[place] *= likelihoods[step, place]
                total += into[place]
        for regime in range(len(messages)):
            into = messages[regime, low:high]
            for place in range(len(into)):
                share = into[place] / total
                into[place] = MESSAGE_FLOOR if share < MESSAGE_FLOOR else share
        gained += math.log(total)
    return gained


@loop
def _switched(messages: Array, low: int, high: int, switch: Array) -> Array:
    switched = np.zeros((len(messages), high - low))
    for regime in range(len(messages)):
        for before in range(len(messages)):
            into, source, weight = switched[regime], messages[before, low:high], switch[regime, before]
            for place in range(len(source)):
                into[place] += weight * source[place]
    return switched


def backward(chunk: LatticeChunk, paths: Tensor, regime: Tensor, chances: Tensor, continuous: bool) -> None:
    """Backward sampling: fill `paths` [S + 1, L] from their last row, and take each one's `regime` [L] back too.

    `chances` [S, 3, L] are uniform draws. Unless they are `continuous`, increments are whole cells.
    """
    messages, first, starts, switch, kernels = chunk
    if compiled.applies(messages):
        return _backward(chunk.arrays(), paths.numpy(), regime.numpy(), array(chances), continuous)
    each, taps, strata = messages.split(starts.diff().tolist(), 1), kernels.taps.tolist(), kernels.strata.tolist()
    for step in reversed(range(len(taps))):
        message, (jitter, for_increment, for_regime) = each[step], chances[step, ..., None]
        if continuous:
            mass, edges = (part[step, regime, : strata[step]] for part in (kernels.mass, kernels.edges))
            candidates = paths[step + 1, :, None] - edges * (jitter * kernels.log_width[step, regime, None]).exp_()
        else:
            mass = kernels.weights[step, : taps[step]] * (kernels.regimes[step, : taps[step]] == regime[:, None])
            candidates = paths[step + 1, :, None] - kernels.offsets[step, : taps[step]]
        cells = (candidates + (0.5 - first[step].double())).long().clamp_(0, message.shape[1] - 1)
        chosen = categorical((switch[step] @ message)[regime[:, None], cells].mul_(mass), for_increment)
        paths[step] = candidates.gather(1, chosen)[:, 0]
        if len(message) > 1:
            here = message[:, cells.gather(1, chosen)[:, 0]].T
            regime.copy_(categorical(switch[step, regime].mul_(here), for_regime)[:, 0])
    return None


@loop
def _backward(chunk: Any, paths: Array, regime: Array, chances: Array, continuous: bool) -> None:
    messages, first, starts, switch, (taps, weights, regimes, offsets, strata, edges, mass, log_width) = chunk
    cumulative = np.empty(max(weights.shape[1], mass.shape[2], len(messages)))
    for step in range(len(taps) - 1, -1, -1):
        switched = _switched(messages, starts[step], starts[step + 1], switch[step])
        middle, top = 0.5 - first[step], switched.shape[1] - 1.0
        for path in range(len(regime)):
            own, after, total = regime[path], paths[step + 1, path], 0.0
            guide = switched[own]
            if continuous:
                stretch = math.exp(chances[step, 0, path] * log_width[step, own])
                lower, shares = edges[step, own], mass[step, own]
                for index in range(strata[step]):
                    source = min(max(after - lower[index] * stretch + middle, 0.0), top)
                    total += shares[index] * guide[np.uint32(source)]
                    cumulative[index] = total
                after -= lower[_inverse_cdf(cumulative, strata[step], chances[step, 1, path])] * stretch
            else:
                for index in range(taps[step]):
                    if regimes[step, index] == own:
                        source = min(max(after - offsets[step, index] + middle, 0.0), top)
                        total += weights[step, index] * guide[np.uint32(source)]
                    cumulative[index] = total
                after -= offsets[step, _inverse_cdf(cumulative, taps[step], chances[step, 1, path])]
            cell, total = starts[step] + np.int64(min(max(after + middle, 0.0), top)), 0.0
            for before in range(len(messages)):
                total += switch[step, own, before] * messages[before, cell]
                cumulative[before] = total
            paths[step, path], regime[path] = after, _inverse_cdf(cumulative, len(messages), chances[step, 2, path])


@compiled.inlined
def _inverse_cdf(cumulative: Array, count: int, chance: float) -> int:
    """The index that the uniform `chance` picks by inverting the first `count` `cumulative` weights."""
    mark, passed = chance * cumulative[count - 1], 0
    for index in range(count - 1):
        passed += cumulative[index] < mark
    return passed
