"""What a fit records of each channel in the user's units, and the model that was chosen."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import cast

import numpy as np
import torch
from numpy.typing import NDArray

from sagpr.auto.model.signals import ModelClasses, value_channels
from sagpr.auto.standard import Array, GivenColumns, ShiftScale, StandardSignal
from sagpr.emissions.product import ProductEmission
from sagpr.emissions.student import StudentEmission
from sagpr.inference.em import Alignment
from sagpr.numerics.tensors import as_float64

_LONG_GAP = 10


def long_gaps(positions: Array) -> NDArray[np.bool_]:
    """[M - 1]: whether each gap between sorted `positions` exceeds ten median gaps, too long to interpolate across."""
    gaps = np.diff(positions)
    return gaps > _LONG_GAP * np.median(gaps[gaps > 0])


@dataclass(frozen=True, eq=False)
class ChannelRecord:
    """One channel of one fitted signal, sorted by position.

    Attributes:
        given: Its observations as the user gave them.
        levelled: [M]: the values in the profile's units.
        units: The shift and scale that turn `levelled` into the given values. 0 and 1 for an emission that has none.
    """

    given: GivenColumns
    levelled: Array
    units: ShiftScale


@torch.no_grad()
def restore_given_units(alignment: Alignment, data: StandardSignal, classes: ModelClasses) -> dict[str, ChannelRecord]:
    """Put an alignment's signal back in the user's units, and drop its anchors. Returns a record for each channel."""
    signal, records, device = alignment.signal, {}, alignment.signal.positions.device
    channels = value_channels(signal)
    for name, channel in channels.items():
        own, levelled = data.channels[name], channel.standardised().cpu().numpy()
        channel.positions = as_float64(data.as_given(channel.positions.cpu().numpy())).to(device)
        if classes.emission is None:  # The default emissions were given standardised values.
            default = cast(StudentEmission, channel)
            default.values, default.known_errors = as_float64([own.given.values, own.given.errors]).to(device)
            default.shift.mul_(own.spread).add_(own.centre)
            default.log_scale.add_(np.log(own.spread))
        units = ShiftScale(*(each.item() for each in channel.shift_and_scale() or ()))
        # An emission of the user's may reshape its values.
        levelled = levelled if levelled.shape == own.values.shape else own.given.values
        records[name] = ChannelRecord(own.given, levelled, units)
    signal.positions = as_float64(data.as_given(signal.positions.cpu().numpy())).to(device)
    signal.emission = channels[""] if "" in channels else ProductEmission(*channels.values())
    return records


@dataclass(frozen=True)
class ChannelChoices:
    """The model of one channel.

    Attributes:
        kernel: The GP kernel's name, or `own` for a kernel or a profile of yours.
        spacing: The distance between inducing points, in latent units; None for a profile of yours.
        transform: `none`, or `asinh`: linear near the baseline, and a logarithm far from it.
        correlation: The AR(1) correlation of neighbouring residuals; 0 where the model takes them as independent.
    """

    kernel: str
    spacing: float | None
    transform: str
    correlation: float


@dataclass(frozen=True)
class Choices:
    """The model that was chosen by marginal likelihood, or set by the arguments.

    Attributes:
        overlap: `same` or `partial`.
        same_units: Whether all the signals share one shift and one scale.
        channels: By name, which is "" if there is only one.
    """

    overlap: str
    same_units: bool
    channels: Mapping[str, ChannelChoices]
