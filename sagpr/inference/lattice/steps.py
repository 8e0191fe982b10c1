"""The lattice's forward and backward steps over one chunk, compiled and in torch. Lengths are in cells.

The messages [K, T] hold the cells of the chunk's S + 1 sites end to end, those of site i from `starts[i]` on.
"""

import math

import numpy as np
import torch
from torch import Tensor

from sagpr.inference.lattice.kernels import Kernels
from sagpr.numerics import compiled
from sagpr.numerics.compiled import Array, array, loop
from sagpr.numerics.tensors import choose

# Messages never reach zero, so a stray path still has a next step.
MESSAGE_FLOOR = 1e-250


def forward(
    message: Tensor, first: Tensor, starts: Tensor, switch: Tensor, kernels: Kernels, likelihoods: Tensor
) -> tuple[Tensor, float]:
    """The forward filter: the messages at all the chunk's sites from the first, and the log normalising constant.

    Args:
        message: [K, P].
        first: [S + 1]: each site's first cell.
        starts: [S + 2].
        switch: [S, K, K], as (to, from).
        kernels: Of the S steps.
        likelihoods: [S, P']: of the cells that each step leads into.
    """
    messages = message.new_empty(len(message), int(starts[-1]))
    messages[:, : message.shape[1]] = message
    if compiled.applies(messages):
        given = first, starts, switch, likelihoods, kernels.taps, kernels.weights, kernels.regimes, kernels.offsets
        return messages, _forward(messages.numpy(), *map(array, given))
    totals, (_, *later) = [], messages.split(starts.diff().tolist(), 1)
    for step, (taps, moved, into) in enumerate(zip(kernels.taps.tolist(), first.diff().tolist(), later, strict=True)):
        regimes, offsets = kernels.regimes[step, :taps], kernels.offsets[step, :taps, None]
        sources = (torch.arange(into.shape[1], device=into.device) + moved - offsets).clamp_(0, message.shape[1] - 1)
        arriving = (switch[step] @ message)[regimes[:, None], sources].mul_(kernels.weights[step, :taps, None])
        message = into.zero_().index_add_(0, regimes, arriving).mul_(likelihoods[step, : into.shape[1]])
        totals.append(message.sum())
        message.div_(totals[-1]).clamp_(min=MESSAGE_FLOOR)
    return messages, float(torch.stack(totals).log().sum())


@loop
def _forward(
    messages: Array,
    first: Array,
    starts: Array,
    switch: Array,
    likelihoods: Array,
    taps: Array,
    weights: Array,
    regimes: Array,
    offsets: Array,
) -> float:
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
            into, source = (
                messages[regimes[step, tap], low:high][max(0, -back) :],
                switched[regimes[step, tap], max(0, back) :],
            )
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


def backward(
    messages: Tensor,
    first: Tensor,
    starts: Tensor,
    switch: Tensor,
    kernels: Kernels,
    paths: Tensor,
    regime: Tensor,
    chances: Tensor,
    continuous: bool,
) -> None:
    """Backward sampling: fill `paths` [S + 1, L] from their last row, and take each one's `regime` [L] back too.

    `chances` [S, 3, L] are uniform draws. Unless they are `continuous`, increments are whole cells.
    """
    if compiled.applies(messages):
        given = messages, first, starts, switch, chances, *kernels
        return _backward(paths.numpy(), regime.numpy(), continuous, *map(array, given))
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
        chosen = choose((switch[step] @ message)[regime[:, None], cells].mul_(mass), for_increment)
        paths[step] = candidates.gather(1, chosen)[:, 0]
        if len(message) > 1:
            here = message[:, cells.gather(1, chosen)[:, 0]].T
            regime.copy_(choose(switch[step, regime].mul_(here), for_regime)[:, 0])
    return None


@loop
def _backward(
    paths: Array,
    regime: Array,
    continuous: bool,
    messages: Array,
    first: Array,
    starts: Array,
    switch: Array,
    chances: Array,
    taps: Array,
    weights: Array,
    regimes: Array,
    offsets: Array,
    strata: Array,
    edges: Array,
    mass: Array,
    log_width: Array,
) -> None:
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
                    total += (
                        shares[index] * guide[np.uint32(min(max(after - lower[index] * stretch + middle, 0.0), top))]
                    )
                    cumulative[index] = total
                after -= lower[_passed(cumulative, strata[step], chances[step, 1, path])] * stretch
            else:
                for index in range(taps[step]):
                    if regimes[step, index] == own:
                        total += (
                            weights[step, index]
                            * guide[np.uint32(min(max(after - offsets[step, index] + middle, 0.0), top))]
                        )
                    cumulative[index] = total
                after -= offsets[step, _passed(cumulative, taps[step], chances[step, 1, path])]
            cell, total = starts[step] + np.int64(min(max(after + middle, 0.0), top)), 0.0
            for before in range(len(messages)):
                total += switch[step, own, before] * messages[before, cell]
                cumulative[before] = total
            paths[step, path], regime[path] = after, _passed(cumulative, len(messages), chances[step, 2, path])


@compiled.part
def _passed(cumulative: Array, count: int, chance: float) -> int:
    """The index that the uniform `chance` picks by inverting the first `count` `cumulative` weights."""
    mark, passed = chance * cumulative[count - 1], 0
    for index in range(count - 1):
        passed += cumulative[index] < mark
    return passed
