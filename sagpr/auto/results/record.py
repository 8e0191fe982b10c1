"""The plain facts of a fit, which hold whatever classes it was made with."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sagpr.auto.pattern import Pattern
from sagpr.auto.series import Array
from sagpr.auto.start import Ties

_LONG_GAP = 10


def long_gaps(positions: Array) -> NDArray[np.bool_]:
    """[M - 1]: which gaps are over ten median steps. No value is made up inside those."""
    gaps = np.diff(positions)
    return gaps > _LONG_GAP * np.median(gaps[gaps > 0])


@dataclass(frozen=True, eq=False)
class Track:
    """One channel of one signal, as [M] arrays sorted by position.

    Attributes:
        positions: As given.
        values: As given.
        errors: As given, or 0.
        weights: As given, or 1.
        levelled: The values in the profile's units.
        shift: The values are `scale` times those, plus this. Under an emission of the user's, 0 and 1 stand in.
        scale: See `shift`.
    """

    positions: Array
    values: Array
    errors: Array
    weights: Array
    levelled: Array
    shift: float
    scale: float


@dataclass(frozen=True, eq=False)
class Frame:
    """What a further signal is placed by.

    Attributes:
        patterns: By channel, as a signal that had no part in it should expect it.
        ties: The latent values that the signals share.
        rate: The first signal's latent units per unit of position.
        units: By channel, the shift and the scale that turn the pattern into the first signal's values.
        unexplained: The share of a typical signal's variance that the others leave.
    """

    patterns: Mapping[str, Pattern]
    ties: Ties
    rate: float
    units: Mapping[str, tuple[float, float]]
    unexplained: float


@dataclass(frozen=True)
class ChannelChoices:
    """The model of one channel.

    Attributes:
        kernel: Its name, or `own` for a kernel or a profile of yours.
        spacing: That of the inducing points, in latent units; None for a profile of yours.
        transform: `none`, or `asinh`: straight near the baseline, and a logarithm far from it.
        correlation: That of neighbouring residuals, as the model takes it.
    """

    kernel: str
    spacing: float | None
    transform: str
    correlation: float


@dataclass(frozen=True)
class Choices:
    """What the evidence chose, or the arguments set.

    Attributes:
        overlap: `same` or `partial`.
        same_units: Whether all the signals share one shift and one scale.
        channels: By name, which is "" if there is only one.
    """

    overlap: str
    same_units: bool
    channels: Mapping[str, ChannelChoices]
