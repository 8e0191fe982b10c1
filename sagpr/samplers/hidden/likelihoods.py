"""The likelihood of each cell of a layout, for each candidate."""

import math
from collections.abc import Sequence

import torch
from torch import Tensor
from torch.nn.functional import pad

from sagpr.emissions.base import Emission
from sagpr.profiles.base import Profile
from sagpr.samplers.hidden.candidates import Candidates
from sagpr.samplers.hidden.layout import Layout
from sagpr.signal import Signal, read_by
from sagpr.unknown import trying

# A cell's likelihood is at least this far below the node's best, in logs, so that a few nodes cannot underflow.
_FLOOR = -120.0


class Likelihoods:
    """Some of a signal's channels on a layout. An observation counts at the node nearest to it."""

    def __init__(self, signal: Signal, channels: Sequence[Emission], profile: Profile, layout: Layout) -> None:
        self.profile, self.layout, self.spacing = profile, layout, layout.spacing
        self.channels = [(channel, layout.node[signal.sites(channel)]) for channel in channels]

    def table(self, nodes: slice, first: Tensor, sizes: Tensor, candidates: Candidates) -> tuple[list[Tensor], Tensor]:
        """For each of these nodes [C, size]: its cells from `first` on, of which those at either end are left empty.

        Each node's are scaled to a peak of 1. The sum of the logs of those scales is returned too.
        """
        starts = pad(sizes.cumsum(0), (1, 0))
        node, local = _ranges(sizes)
        spacing, limits = self.spacing[nodes][node], self.layout.limits[:, nodes][:, node]
        edge = (first[node] + local) * spacing + self.layout.origin
        low, high = edge.clamp(*limits), (edge + spacing).clamp(*limits)
        latent, width = (low + high) / 2, high - low
        share = (width / spacing).masked_fill_((local == 0) | (local == sizes[node] - 1), 0)

        total = latent.new_zeros(len(latent), len(candidates))
        for channel, at in self.channels:
            rows = ((at >= nodes.start) & (at < nodes.stop)).nonzero()[:, 0]
            if not len(rows):
                continue
            own = at[rows] - nodes.start
            row, cell = _ranges(sizes[own])
            row, cell = rows[row], starts[own][row] + cell
            held, values, which = candidates.distinct(channel)
            with trying(held, values.T[:, :, None].unbind()):
                log_prob = channel.log_prob_of_rows(row, latent[cell], width[cell], read_by(channel, self.profile))
            weighted = (log_prob * channel.weights[row]).view(len(values), -1)
            total = total.index_add_(0, cell, weighted.index_select(0, which).T)

        best = total.detach().amax(1).masked_fill_(share == 0, -math.inf)
        peak = best.new_full(sizes.shape, -math.inf).scatter_reduce_(0, node, best, "amax")
        peak = peak.nan_to_num_(neginf=0.0)
        scaled = (total - peak[node, None]).clamp(_FLOOR, 0).exp() * share[:, None]
        return list(scaled.masked_fill(total == -math.inf, 0).T.contiguous().split(sizes.tolist(), 1)), peak.sum()


def _ranges(sizes: Tensor) -> tuple[Tensor, Tensor]:
    """For ranges of these sizes laid end to end: the range that each element is in, and its place there."""
    which = torch.repeat_interleave(sizes)
    return which, torch.arange(len(which), device=sizes.device) - (sizes.cumsum(0) - sizes)[which]
