"""A transition's steps as short convolution kernels on a lattice. All lengths here are in lattice cells."""

from typing import NamedTuple

import torch
from torch import Tensor

from sagpr.transitions.base import Steps
from sagpr.transitions.increment import IncrementTransition

# Strata are at most this wide in log increment, which keeps the mean increment within 0.3%.
_LOG_WIDTH = 0.13
_ATOMS_PER_STRATUM = 3


class Kernels(NamedTuple):
    """Convolution kernels: the increment's pmf in S steps and K regimes. Rows are padded to the longest step's.

    Going forward a step is some taps, each with one regime and one whole offset. Going backward it is some strata of
    the continuous increment in each regime, equally wide on a log scale.

    Attributes:
        taps: [S]: how many taps each step has.
        weights: [S, R]: the probability of each tap within its regime.
        regimes: [S, R]: each tap's regime.
        offsets: [S, R]: each tap's increment.
        strata: [S]: how many strata each step has.
        edges: [S, K, Q]: each stratum's lower edge.
        mass: [S, K, Q]: its probability.
        log_width: [S, K]: the width of the strata, in logs.
    """

    taps: Tensor
    weights: Tensor
    regimes: Tensor
    offsets: Tensor
    strata: Tensor
    edges: Tensor
    mass: Tensor
    log_width: Tensor


def make_kernels(transition: IncrementTransition, steps: Steps, spacing: float) -> Kernels:
    """Discretise the law of each step's increment on cells of this `spacing`."""
    edges = transition.edges(steps) / spacing
    log_range = edges.log().diff()
    # No stratum spans more than four cells, and those that hold much mass far fewer.
    # Steps that need about as many strata are made together.
    needed = torch.maximum(log_range / _LOG_WIDTH, edges[:, 1:] * log_range / 4).amax(1)
    counts = 2 ** needed.clamp(min=2).log2().ceil().long()
    groups = {count: (counts == count).nonzero()[:, 0] for count in counts.unique().tolist()}
    made = [_make_group(transition, steps[group], edges[group], spacing, count) for count, group in groups.items()]

    def joined(*parts: Tensor) -> Tensor:
        shape = [max(sizes) for sizes in zip(*(part.shape[1:] for part in parts), strict=True)]
        whole = parts[0].new_zeros(len(steps), *shape)
        for group, part in zip(groups.values(), parts, strict=True):
            whole[(group, *map(slice, part.shape[1:]))] = part
        return whole

    return made[0] if len(made) == 1 else Kernels(*map(joined, *made))


def _make_group(transition: IncrementTransition, steps: Steps, edges: Tensor, spacing: float, count: int) -> Kernels:
    low, log_width = edges[:, :-1, None], edges.log().diff()[..., None] / count
    middles = (torch.arange(count * _ATOMS_PER_STRATUM, dtype=low.dtype, device=low.device) + 0.5) / _ATOMS_PER_STRATUM
    atoms = low * (middles * log_width).exp()  # [S, K, atoms]
    log_prob = transition.increment_log_prob(atoms.permute(1, 2, 0) * spacing, steps).permute(2, 0, 1)
    mass = (log_prob + middles * log_width).softmax(-1)
    lower_edges = atoms[..., ::_ATOMS_PER_STRATUM] * (-middles[0] * log_width).exp()
    strata = lower_edges, mass.unflatten(-1, (count, -1)).sum(-1).clamp_(min=1e-30), log_width[..., 0]

    # Each atom is shared linearly between its two nearest offsets, which keeps the mean however short the step.
    below = atoms.long()
    shortest, longest = below[..., 0], below[..., -1] + 1
    ends = (longest - shortest + 1).cumsum(1)
    to_tap = ends - 1 - longest
    tap, upper_share = (below + to_tap[..., None]).flatten(1), mass * (atoms - below)
    weights = mass.new_zeros(len(steps), int(ends.max()))
    weights.scatter_add_(1, tap, (mass - upper_share).flatten(1)).scatter_add_(1, tap + 1, upper_share.flatten(1))

    every_tap = torch.arange(weights.shape[1], device=ends.device).repeat(len(steps), 1)
    regimes = torch.searchsorted(ends, every_tap, right=True).clamp_(max=transition.regimes - 1)
    offsets = every_tap - to_tap.gather(1, regimes)
    return Kernels(ends[:, -1], weights, regimes, offsets, torch.full_like(ends[:, -1], count), *strata)
