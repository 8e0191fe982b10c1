"""Fix what the data cannot: the profile's level and amplitude, and the latent axis when nothing pins it."""

from collections.abc import Sequence

import torch
from torch import Tensor

from sagpr.emissions.base import Emission
from sagpr.emissions.student import StudentEmission
from sagpr.profiles.base import Profile
from sagpr.signal import Signal


@torch.no_grad()
def centre_values(channels: Sequence[Emission], profile: Profile) -> None:
    """Make the mean shift of a profile's channels 0 and their mean scale 1, each unless some channel's is fixed."""
    students = [channel for channel in channels if isinstance(channel, StudentEmission)]
    if not students or len(students) < len(channels):
        return
    offset, factor = 0.0, 1.0
    if all(channel.shift.requires_grad for channel in students):
        offset = sum(channel.shift.item() for channel in students) / len(students)
    if all(channel.log_scale.requires_grad for channel in students):
        factor = sum(channel.scale.item() for channel in students) / len(students)
    for channel in students:
        channel.log_scale.copy_((channel.scale / factor).log())
        channel.shift.sub_(channel.scale * offset)
    profile.rescale(offset, factor)


def anchor_latent(signals: Sequence[Signal], latent: Tensor, reference: Tensor, bounds: tuple[float, float]) -> Tensor:
    """Stretch and move the draws `latent` [L, M] so that their means have the centre and spread of `reference` [M].

    Signals with an absolute channel that is not merely assumed pin the axis themselves, and then nothing changes.
    """
    mean = latent.mean(0)
    channels = [channel for signal in signals for channel in signal.emission.channels()]
    pinned = any(channel.absolute and not channel.assumed and len(channel.positions) for channel in channels)
    if pinned or not mean.std() > 0:
        return latent
    stretch = reference.std() / mean.std()
    move = reference.mean() - stretch * mean.mean()
    for signal in signals:
        signal.recent = signal.recent * stretch + move * mean.new_tensor([[1], [1], [1], [0]])
    return (latent * stretch + move).clamp_(*bounds)
