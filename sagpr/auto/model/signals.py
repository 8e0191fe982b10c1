"""Build a `Signal`, with its transition, emissions and anchors, from its data and a rough (initial) alignment."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import cast

import numpy as np
import torch
from torch import Tensor

from sagpr.auto.model.emission import TransformedEmission
from sagpr.auto.model.rough import RoughAlignment, SharedAnchors
from sagpr.auto.standard import Array, ShiftScale, StandardSignal
from sagpr.emissions.anchors import AnchorEmission
from sagpr.emissions.base import Emission
from sagpr.emissions.product import ProductEmission
from sagpr.emissions.student import StudentEmission
from sagpr.inference import windows
from sagpr.inference.posterior import carries_autoregression
from sagpr.numerics.tensors import as_float64
from sagpr.settings import SamplerSettings
from sagpr.signal import Signal
from sagpr.transitions.base import Transition
from sagpr.transitions.gamma import GammaTransition

# The least and the greatest rate of a step, over the signal's average, as in the paper.
_SLOWEST, _FASTEST = 0.1, 3.0


@dataclass(frozen=True)
class ModelClasses:
    """The `transition` and `emission` of `align_signals`, and whether the transition and the profile are the user's."""

    transition: Callable[..., Transition] = GammaTransition
    emission: Callable[[Tensor, Tensor], Emission] | None = None
    own_transition: bool = False
    own_profile: bool = False

    @property
    def transformed(self) -> bool:
        """Whether the emission and the profile are both the defaults, which transform the values."""
        return self.emission is None and not self.own_profile

    def check(self, data: StandardSignal) -> None:
        """Refuse a signal with known errors if the emission is the user's, which would ignore them."""
        if self.emission is not None and any(channel.errors.any() for channel in data.channels.values()):
            raise ValueError(f"signal {data.name!r} has errors, which an emission of your own is not given")


def _broad_gamma(rate: float, bounds: tuple[float, float] = (_SLOWEST, _FASTEST)) -> GammaTransition:
    """The transition during the initialisation: gamma increments, with a shape that is low and fixed."""
    return GammaTransition(rate, shape=4.0, bounds=bounds, max_shape=None)


def _transition(rough: RoughAlignment, shared: SharedAnchors, classes: ModelClasses) -> Transition:
    """Build the signal's transition. The default's bounds on the rate are widened to whatever the anchors need."""
    if classes.own_transition or not (known := rough.data.anchored(shared.landmarks)):
        return classes.transition(rough.rate)
    gaps, rises = np.diff(sorted(rough.with_ends(known).items()), axis=0).T
    needed = (rises / gaps / rough.rate).clip(min=_SLOWEST / 100)
    return classes.transition(rough.rate, bounds=(min(_SLOWEST, needed.min() / 2), max(_FASTEST, 2 * needed.max())))


def _emission(rough: RoughAlignment, name: str, classes: ModelClasses) -> Emission:
    own, units = rough.data.channels[name], rough.units.get(name, ShiftScale())
    if classes.emission is not None:
        channel = classes.emission(as_float64(own.positions), as_float64(own.given.values))
        if (own.weights != 1).any():
            channel.weights = channel.weights * as_float64(own.weights)
        return channel
    if classes.own_profile:
        channel = StudentEmission(own.positions, own.values, **units._asdict(), prior=False, errors=own.errors)
        channel.weights = as_float64(own.weights)
    else:
        channel = TransformedEmission(own.positions, own.values, own.errors, own.weights, rough.rate, units)
    return channel.requires_grad_(rough.own_units)


def _anchor_channels(rough: RoughAlignment, shared: SharedAnchors) -> list[Emission]:
    """The `AnchorEmission`s that tie a signal to the shared latent values of its landmarks and of its two ends."""
    data, landmarks, channels = rough.data, shared.landmarks, list[Emission]()
    if known := [(at, landmarks[name], error) for name, (at, error) in data.anchors.items() if name in landmarks]:
        at, latent, error = np.transpose(known)
        channels.append(AnchorEmission(at, latent, error * rough.length / data.span))
    if shared.ends:
        channels.append(AnchorEmission(data.positions[[0, -1]], *np.transpose(shared.ends)))
        channels[-1].assumed = True
    return channels


def _signal(rough: RoughAlignment, shared: SharedAnchors, classes: ModelClasses) -> Signal:
    emissions = {name: _emission(rough, name, classes) for name in rough.data.channels}
    for name, emission in emissions.items():
        for channel in emission.channels():
            channel.profile_name = name
    first, *others = *emissions.values(), *_anchor_channels(rough, shared)
    emission = ProductEmission(first, *others) if others else first
    return Signal(rough.data.name, _transition(rough, shared, classes), emission, rough.data.positions)


def initial_signal(rough: RoughAlignment, shared: SharedAnchors, device: str | torch.device) -> Signal:
    """Build the `Signal` that the initialisation aligns: the default emissions, under a broad gamma transition."""
    return _signal(rough, shared, ModelClasses(_broad_gamma)).to(device)


def final_signal(
    rough: RoughAlignment, shared: SharedAnchors, classes: ModelClasses, sampler: SamplerSettings
) -> Signal:
    """Build the `Signal` for `align_and_rebuild`: with AR(1) residuals, unless its smoother cannot sample those."""
    signal = _signal(rough, shared, classes)
    summary = windows.summarise(as_float64(rough.at(signal.positions.numpy())))
    # Another model may see the signal elsewhere, and the window widens only if the draws reach its edge.
    signal.search = windows.around(summary, 4 * rough.step if classes.transformed else 0.1 * rough.length)
    if classes.transformed:
        signal.recent = torch.stack(summary)
        for channel in value_channels(signal).values():
            channel.autoregressive = carries_autoregression(signal.transition, sampler)
    return signal


def value_channels(signal: Signal) -> dict[str, Emission]:
    """A signal's channels other than its anchors, by name."""
    return {channel.profile_name: channel for channel in signal.emission.channels() if not channel.absolute}


def channels_at(signal: Signal, draws: Array) -> Iterator[tuple[str, TransformedEmission, Tensor]]:
    """For each non-anchor channel of an `initial_signal`, yield (name, emission, its columns [L, M] of `draws`)."""
    latent = as_float64(draws).to(signal.positions.device)
    for name, channel in value_channels(signal).items():
        yield name, cast(TransformedEmission, channel), latent[:, signal.sites(channel)]


@contextlib.contextmanager
def naming_conflicts(signals: Sequence[StandardSignal]) -> Iterator[None]:
    """Turn an impossible alignment that anchors cause into a ValueError, which names them at the user's positions."""
    try:
        yield
    except windows.ImpossibleAlignmentError as error:
        own = next((each for each in signals if each.name == error.signal), None)
        if own is None or not (marks := {name: at for name, (at, _) in own.anchors.items() if at in error.positions}):
            raise
        where = " and ".join(f"{name!r} at {own.as_given(at):g}" for name, at in marks.items())
        cause = f"{where} would need a rate that its transition rules out"
        raise ValueError(f"signal {own.name!r} cannot meet its anchors: {cause}") from error
