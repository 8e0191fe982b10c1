"""Constraints for what is not identifiable while a profile is rebuilt: its level and amplitude, and the latent axis."""

import dataclasses
from collections.abc import Sequence

import torch
from torch import Tensor

from sagpr.coupling.base import Coupling
from sagpr.emissions.student import StudentEmission
from sagpr.inference.em import Alignment, observed_channels
from sagpr.inference.windows import recent_summary
from sagpr.profiles.base import Profile


class ValueGauge(Coupling):
    """Make the mean shift of each profile's channels 0 and their mean scale 1, each unless some channel's is fixed."""

    @torch.no_grad()
    def update(self, alignments: Sequence[Alignment], profile: Profile) -> Sequence[Alignment]:
        observing = [channel for channel, _ in observed_channels(alignments, draws=0)]
        for part in profile.by_channel().values():
            channels = [channel for channel in observing if channel.select_profile(profile) is part]
            students = [channel for channel in channels if isinstance(channel, StudentEmission)]
            if not students or len(students) < len(channels):
                continue
            offset, factor = 0.0, 1.0
            if all(channel.shift.requires_grad for channel in students):
                offset = sum(channel.shift.item() for channel in students) / len(students)
            if all(channel.log_scale.requires_grad for channel in students):
                factor = sum(channel.scale.item() for channel in students) / len(students)
            for channel in students:
                channel.log_scale.copy_((channel.scale / factor).log())
                channel.shift.sub_(channel.scale * offset)
            part.rescale(offset, factor)
        return alignments


class AxisGauge(Coupling):
    """Map the draws linearly, so that their means keep the centre and spread that they had in the first round.

    An absolute channel that is not merely assumed pins the axis itself, and then nothing changes.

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
        pinned = any(channel.absolute and not channel.assumed and len(channel.positions) for channel in channels)
        if pinned or not mean.std() > 0:
            return alignments
        stretch = self.reference.std() / mean.std()
        move = self.reference.mean() - stretch * mean.mean()
        for each in alignments:
            *places, std = (row * stretch for row in recent_summary(each.signal))
            each.signal.recent = torch.stack([*(row + move for row in places), std])
        moved = ((each.draws * stretch + move).clamp_(*profile.bounds) for each in alignments)
        return [dataclasses.replace(each, draws=draws) for each, draws in zip(alignments, moved, strict=True)]
