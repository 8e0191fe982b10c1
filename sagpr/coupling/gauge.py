"""Constraints for what is not identifiable while a profile is rebuilt: its level and amplitude, and the latent axis."""

import dataclasses
from collections.abc import Sequence

import torch
from torch import Tensor

from sagpr.coupling.base import Coupling
from sagpr.inference.em import Alignment, observed_channels
from sagpr.inference.windows import recent_summary
from sagpr.profiles.base import Profile


class ValueGauge(Coupling):
    """Rescale each profile so that its channels' shifts average 0 and their scales 1, unless one of those is fixed."""

    @torch.enable_grad()  # Without it, a scale that is computed from a learned parameter would look fixed.
    def update(self, alignments: Sequence[Alignment], profile: Profile) -> Sequence[Alignment]:
        for part in profile.by_channel().values():
            channels = [each for each, _ in observed_channels(alignments, 0) if each.select_profile(profile) is part]
            units = [pair for each in channels if (pair := each.shift_and_scale())]
            if not channels or len(units) < len(channels):
                continue
            shifts, scales = zip(*units, strict=True)
            offset = sum(h.item() for h in shifts) / len(shifts) if all(h.requires_grad for h in shifts) else 0.0
            factor = sum(s.item() for s in scales) / len(scales) if all(s.requires_grad for s in scales) else 1.0
            with torch.no_grad():
                for channel in channels:
                    channel.absorb_rescaling(offset, factor)
                part.rescale(offset, factor)
        return alignments


class AxisGauge(Coupling):
    """Map the latent axis linearly, so that the observations' mean latent values keep round 1's centre and spread.

    Nothing changes if a signal has dates or anchors (an `absolute` channel that is not `assumed`), which pin the axis.

    Attributes:
        reference: [M]: the first round's mean latent value of each observation.
    """

    reference: Tensor

    def __init__(self) -> None:
        super().__init__()
        self.register_buffer("reference", torch.empty(0, dtype=torch.float64, device="cpu"))

    def update(self, alignments: Sequence[Alignment], profile: Profile) -> Sequence[Alignment]:
        mean = torch.cat([latent for _, latent in observed_channels(alignments)], 1).mean(0)
        self.reference = self.reference.to(mean) if self.reference.shape == mean.shape else mean
        channels = [channel for each in alignments for channel in each.signal.emission.channels()]
        if any(each.absolute and not each.assumed and len(each.positions) for each in channels) or not mean.std() > 0:
            return alignments
        stretch = self.reference.std() / mean.std()
        move = self.reference.mean() - stretch * mean.mean()
        for each in alignments:
            *low_high_mean, std = (row * stretch for row in recent_summary(each.signal))
            each.signal.recent = torch.stack([*(row + move for row in low_high_mean), std])
        return [dataclasses.replace(a, draws=(a.draws * stretch + move).clamp_(*profile.bounds)) for a in alignments]
