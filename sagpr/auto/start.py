"""Where a signal is taken to lie, and the `Signal` that is made from that."""

import contextlib
import dataclasses
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Self

import numpy as np
import torch
from torch import Tensor

from sagpr.auto.emission import PlainEmission
from sagpr.auto.series import Array, Series
from sagpr.emissions.anchors import AnchorEmission
from sagpr.emissions.base import Emission
from sagpr.emissions.product import ProductEmission
from sagpr.emissions.student import StudentEmission
from sagpr.inference import windows
from sagpr.numerics.tensors import as_float64
from sagpr.signal import Signal
from sagpr.transitions.base import Transition
from sagpr.transitions.gamma import GammaTransition

# The least and the greatest rate of a step, over the signal's average, as in the paper.
_RATES = (0.1, 3.0)


@dataclass(frozen=True)
class Classes:
    """What signals are made with: the arguments of `align_signals`, and whether the profile is the user's."""

    transition: Callable[[float], Transition] = GammaTransition
    emission: Callable[[Tensor, Tensor], Emission] | None = None
    own_profile: bool = False

    @property
    def linked(self) -> bool:
        """Whether the values are transformed and their residuals correlated, which takes our emission and profile."""
        return self.emission is None and not self.own_profile

    @property
    def are_defaults(self) -> bool:
        """Whether none is the user's."""
        return self.linked and self.transition is GammaTransition

    def check(self, series: Series) -> None:
        """Refuse what they would pass over."""
        if self.emission is not None and any(channel.errors.any() for channel in series.channels.values()):
            raise ValueError(f"signal {series.name!r} has errors, which an emission of your own is not given")


@dataclass(frozen=True, eq=False)
class Start:
    """A signal, and where it lies.

    Attributes:
        series: The signal.
        draws: [L, N]: latent values at its positions.
        units: By channel, a shift and a scale: its standard values are scale × profile + shift. By default 0 and 1.
        own_units: Whether those are learned. If not, its values are in the same units as the other signals'.
    """

    series: Series
    draws: Array
    units: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    own_units: bool = True

    @property
    def path(self) -> Array:
        """[N]: the mean of the draws."""
        return self.draws.mean(0)

    @property
    def length(self) -> float:
        """The latent distance from its first position to its last."""
        return float(np.ptp(self.path))

    @property
    def step(self) -> float:
        """The mean latent distance between its positions."""
        return self.length / (self.draws.shape[1] - 1)

    def at(self, positions: Array) -> Array:
        """[L, M]: the draws at other positions."""
        return np.stack([np.interp(positions, self.series.positions, draw) for draw in self.draws])

    def of(self, series: Series) -> Self:
        """The same for the signal at another resolution."""
        return dataclasses.replace(self, series=series, draws=self.at(series.positions))


@dataclass(frozen=True)
class Ties:
    """The latent values that the signals share.

    Attributes:
        landmarks: By name.
        ends: If the signals cover the same range, the mean and the σ of their first latent value, then of their last.
    """

    landmarks: Mapping[str, float]
    ends: tuple[tuple[float, float], ...] = ()


def landmarks_of(starts: Sequence[Start]) -> dict[str, float]:
    """Each landmark's mean latent value in the signals that have it."""
    found: dict[str, list[float]] = {}
    for start in starts:
        for name, (position, _) in start.series.anchors.items():
            found.setdefault(name, []).append(float(np.interp(position, start.series.positions, start.path)))
    return {name: float(np.mean(values)) for name, values in found.items()}


def through_landmarks(start: Start, landmarks: Mapping[str, float], same_range: bool) -> Start:
    """The start, bent to pass through those of its landmarks that have a latent value. Ends that are tied stay."""
    marks = sorted((at, landmarks[name]) for name, (at, _) in start.series.anchors.items() if name in landmarks)
    if not marks:
        return start
    positions, (at, latent) = start.series.positions, np.transpose(marks)
    off = latent - np.interp(at, positions, start.path)
    if same_range:
        ends = [end for end in positions[[0, -1]] if end not in at]
        order = np.argsort(np.r_[at, ends])
        at, off = np.r_[at, ends][order], np.r_[off, np.zeros(len(ends))][order]
    return dataclasses.replace(start, draws=np.sort(start.draws + np.interp(positions, at, off)))


def range_of(starts: Sequence[Start], margin: float) -> tuple[float, float]:
    """The latent values that the signals reach, with this share of their range to spare at each end."""
    low, high = min(float(each.draws.min()) for each in starts), max(float(each.draws.max()) for each in starts)
    return low - margin * (high - low), high + margin * (high - low)


def anchors_of(start: Start, ties: Ties) -> list[Emission]:
    """The channels that hold a signal to its landmarks, and to the common ends."""
    series, channels = start.series, list[Emission]()
    known = [
        (at, ties.landmarks[name], error) for name, (at, error) in series.anchors.items() if name in ties.landmarks
    ]
    if known:
        at, latent, error = np.transpose(known)
        channels.append(AnchorEmission(at, latent, error * start.length / series.span))
    if ties.ends:
        channels.append(AnchorEmission(series.positions[[0, -1]], *np.transpose(ties.ends)))
        channels[-1].assumed = True
    return channels


def plain_emission(
    positions: Array, values: Array, errors: Array, weights: Array, rate: float, units: tuple[float, float]
) -> PlainEmission:
    """With this shift and scale."""
    channel = PlainEmission(positions, values, errors, weights, rate)
    with torch.no_grad():
        channel.shift.fill_(units[0])
        channel.log_scale.fill_(math.log(units[1]))
    return channel


def _emission(start: Start, name: str, classes: Classes) -> Emission:
    each, units = start.series.channels[name], start.units.get(name, (0.0, 1.0))
    if classes.emission is not None:
        channel = classes.emission(as_float64(each.positions), as_float64(each.given[1]))
        if (each.weights != 1).any():
            channel.weights = channel.weights * as_float64(each.weights)
        return channel
    if classes.own_profile:
        channel = StudentEmission(each.positions, each.values, 3.0, 4.0, *units, prior=False, errors=each.errors)
        channel.weights = as_float64(each.weights)
    else:
        rate = start.length / start.series.span
        channel = plain_emission(each.positions, each.values, each.errors, each.weights, rate, units)
    return channel.requires_grad_(start.own_units)


def supple(rate: float, bounds: tuple[float, float] = _RATES) -> GammaTransition:
    """The prior of a warp while nothing is known of it."""
    return GammaTransition(rate, 4.0, bounds, max_shape=None)


def _transition(start: Start, ties: Ties, make: Callable[..., Transition]) -> Transition:
    """Ours leave room for whatever rates the anchors ask for: a thin layer in one signal may be thick in another."""
    series, rate = start.series, start.length / start.series.span
    known = {at: ties.landmarks[name] for name, (at, _) in series.anchors.items() if name in ties.landmarks}
    if not known or make not in (GammaTransition, supple):
        return make(rate)
    known = {0.0: start.path[0], series.span: start.path[-1]} | known
    gaps, rises = np.diff(sorted(known.items()), axis=0).T
    asked = (rises / gaps / rate).clip(min=_RATES[0] / 100)
    return make(rate, bounds=(min(_RATES[0], asked.min() / 2), max(_RATES[1], 2 * asked.max())))


@contextlib.contextmanager
def naming_conflicts(series: Sequence[Series]) -> Iterator[None]:
    """Say which anchors no alignment can meet, at their positions as they were given."""
    try:
        yield
    except windows.ImpossibleAlignmentError as error:
        own = next((each for each in series if each.name == error.signal), None)
        if own is None or not (names := [name for name, (at, _) in own.anchors.items() if at in error.positions]):
            raise
        where = " and ".join(f"{name!r} at {np.interp(own.anchors[name][0], *own.places):g}" for name in names)
        raise ValueError(
            f"signal {own.name!r} cannot meet its anchors: {where} would need a rate that its transition rules out"
        ) from error


def signal_of(start: Start, ties: Ties, classes: Classes) -> Signal:
    """A signal with a channel for each of the series', and its anchors."""
    series, channels = start.series, []
    for name in series.channels:
        for channel in (made := _emission(start, name, classes)).channels():
            channel.profile_name = name
        channels.append(made)
    channels += anchors_of(start, ties)
    joined = channels[0] if len(channels) == 1 else ProductEmission(*channels)
    return Signal(series.name, _transition(start, ties, classes.transition), joined, series.positions)


def ready(start: Start, ties: Ties, classes: Classes) -> Signal:
    """The same, set to look around the start first."""
    signal = signal_of(start, ties, classes)
    summary = windows.summarise(as_float64(start.at(signal.positions.numpy())))
    # Another model may see the signal elsewhere, and the window widens only if the draws reach its edge.
    signal.search = windows.around(summary, 4 * start.step if classes.linked else 0.1 * start.length)
    if classes.linked:
        signal.recent = torch.stack(summary)
    return signal


def observed(signal: Signal) -> dict[str, Emission]:
    """A signal's channels of values, by name."""
    return {channel.profile_name: channel for channel in signal.emission.channels() if not channel.absolute}


def units_of(signal: Signal) -> dict[str, tuple[float, float]]:
    """The shift and the scale of each channel that has them."""
    channels = observed(signal).items()
    return {name: (c.shift.item(), c.scale.item()) for name, c in channels if isinstance(c, PlainEmission)}
