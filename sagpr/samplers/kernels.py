"""A transition's steps as short convolution kernels on a lattice. All lengths here are in lattice cells."""

from typing import NamedTuple

import torch
from torch import Tensor

from sagpr.transitions.base import Steps
from sagpr.transitions.increment import IncrementTransition

# Strata are at most this wide in log increment, which keeps the mean increment within 0.3%.
_LOG_WIDTH = 0.13
_ATOMS_PER_STRATUM = 3


class Kernel(NamedTuple):
    """One step, for K regimes.

    Going forward it is R taps, each with one regime and one whole offset. Going backward it is Q strata of the
    continuous increment in each regime, equally wide on a log scale.

    Attributes:
        weights: [K, R]: the probability of each tap within its regime.
        taps: [R]: where each tap's input starts in the padded, flattened message.
        offsets: [R]: each tap's offset.
        longest: The greatest offset.
        width: The length that each regime's message is padded to.
        strata: [K, 2Q + 1]: each stratum's lower edge, then each one's probability, then their common log width.
    """

    weights: Tensor
    taps: Tensor
    offsets: Tensor
    longest: int
    width: int
    strata: Tensor


def make_kernels(transition: IncrementTransition, steps: Steps, spacing: float, sizes: Tensor) -> list[Kernel]:
    """The kernels of `steps`, which lead into windows of `sizes` cells."""
    edges = transition.edges(steps) / spacing
    log_range = edges.log().diff()
    # No stratum spans more than four cells, and those that hold much mass far fewer.
    # Steps that need about as many strata are made together.
    needed = torch.maximum(log_range / _LOG_WIDTH, edges[:, 1:] * log_range / 4).amax(1)
    counts = 2 ** needed.clamp(min=2).log2().ceil().long()
    kernels: dict[int, Kernel] = {}
    for count in counts.unique().tolist():
        group = (counts == count).nonzero()[:, 0]
        made = _make_group(transition, steps[group], edges[group], spacing, count, sizes[group])
        kernels.update(zip(group.tolist(), made, strict=True))
    return [kernels[step] for step in range(len(steps))]


def _make_group(
    transition: IncrementTransition, steps: Steps, edges: Tensor, spacing: float, count: int, sizes: Tensor
) -> list[Kernel]:
    low, log_width = edges[:, :-1, None], edges.log().diff()[..., None] / count
    middles = (torch.arange(count * _ATOMS_PER_STRATUM, dtype=low.dtype, device=low.device) + 0.5) / _ATOMS_PER_STRATUM
    atoms = low * (middles * log_width).exp()  # [S, K, atoms]
    log_prob = transition.increment_log_prob(atoms.permute(1, 2, 0) * spacing, steps).permute(2, 0, 1)
    mass = (log_prob + middles * log_width).softmax(-1)
    lower_edges = atoms[..., ::_ATOMS_PER_STRATUM] * (-middles[0] * log_width).exp()
    strata = torch.cat([lower_edges, mass.unflatten(-1, (count, -1)).sum(-1).clamp_(min=1e-30), log_width], -1)

    # Each atom is shared linearly between its two nearest offsets, which keeps the mean however short the step.
    below = atoms.long()
    shortest, longest = below[..., 0], below[..., -1] + 1
    ends = (longest - shortest + 1).cumsum(1)
    to_tap = ends - 1 - longest
    tap, upper_share = below + to_tap[..., None], mass * (atoms - below)
    weights = mass.new_zeros(*ends.shape, int(ends.max()))
    weights.scatter_add_(2, tap, mass - upper_share).scatter_add_(2, tap + 1, upper_share)

    every_tap = torch.arange(weights.shape[2], device=ends.device).repeat(len(steps), 1)
    regime = torch.searchsorted(ends, every_tap, right=True).clamp_(max=transition.regimes - 1)
    offsets = every_tap - to_tap.gather(1, regime)
    widths = sizes + longest[:, -1] - shortest[:, 0]
    taps = regime * widths[:, None] + longest[:, -1:] - offsets
    columns = weights, taps, offsets, ends[:, -1].tolist(), longest[:, -1].tolist(), widths.tolist(), strata
    return [Kernel(w[:, :r], t[:r], o[:r], *rest) for w, t, o, r, *rest in zip(*columns, strict=True)]
