"""From the standard form that signals are aligned in, back to the numbers that the user gave."""

import numpy as np
import torch

from sagpr.auto.results.record import Track
from sagpr.auto.series import Series
from sagpr.auto.start import Classes, observed
from sagpr.emissions.product import ProductEmission
from sagpr.emissions.student import StudentEmission
from sagpr.inference.em import Alignment
from sagpr.numerics.tensors import as_float64


@torch.no_grad()
def in_given_units(alignment: Alignment, series: Series, classes: Classes) -> dict[str, Track]:
    """Give the alignment's signal the user's positions and values, and only its observations. Returns their tracks."""
    signal, tracks = alignment.signal, {}
    counted, given = as_float64(series.places).to(signal.positions.device)
    channels = observed(signal)
    for name, channel in channels.items():
        own, levelled = series.channels[name], channel.standardised().cpu().numpy()
        channel.positions = given[torch.searchsorted(counted, channel.positions)]
        if classes.emission is None:
            assert isinstance(channel, StudentEmission)
            channel.values, channel.known_errors = as_float64(own.given[1:]).to(given.device)
            channel.shift.mul_(own.spread).add_(own.centre)
            channel.log_scale.add_(np.log(own.spread))
        units = (channel.shift.item(), channel.scale.item()) if isinstance(channel, StudentEmission) else (0.0, 1.0)
        if levelled.shape != own.values.shape:
            levelled = own.given[1]  # An emission of the user's that reshapes its values.
        tracks[name] = Track(own.given[0], own.given[1], own.given[2], own.weights, levelled, *units)
    signal.positions = given[torch.searchsorted(counted, signal.positions)]
    signal.emission = channels[""] if "" in channels else ProductEmission(*channels.values())
    return tracks
