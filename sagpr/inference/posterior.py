"""The E-step: choose among the smoothers that a signal's transition lists, and draw from the posterior."""

import torch

from sagpr.emissions.autoregressive import autoregressive_channels
from sagpr.inference.banded.smoother import BandedSmoother
from sagpr.inference.base import Sample, Smoother
from sagpr.inference.lattice.smoother import LatticeSmoother
from sagpr.inference.particle.smoother import ParticleSmoother
from sagpr.inference.rate_hmm.smoother import RateSmoother
from sagpr.profiles.base import Profile
from sagpr.settings import SamplerSettings
from sagpr.signal import Signal
from sagpr.transitions.base import Transition
from sagpr.unknown import unknowns_of

# Smoothers import the transitions that they sample, so our transitions list them by these names.
_NAMED: dict[str, type[Smoother]] = {
    "particle": ParticleSmoother,
    "lattice": LatticeSmoother,
    "banded": BandedSmoother,
    "rate_hmm": RateSmoother,
}


def _allowed(transition: Transition, settings: SamplerSettings) -> list[type[Smoother]]:
    """The transition's smoothers that `settings.smoother` allows, best first."""
    name = type(transition).__name__
    if unknown := [each for each in transition.smoothers if isinstance(each, str) and each not in _NAMED]:
        raise ValueError(f"{name} lists the smoother {unknown[0]!r}. Give a Smoother class, or one of {tuple(_NAMED)}")
    listed = [_NAMED[each] if isinstance(each, str) else each for each in transition.smoothers]
    if not (allowed := [each for each in listed if settings.smoother in each.chosen_by]):
        needs = "an IncrementTransition" if settings.smoother == "lattice" else "a transition that lists it"
        raise ValueError(f"the {settings.smoother} smoother needs {needs}, not {name}")
    return allowed


def carries_autoregression(transition: Transition, settings: SamplerSettings) -> bool:
    """Whether a signal with this transition may have a channel with an AR(1) residual."""
    return any(each.takes_autoregression for each in _allowed(transition, settings))


def smoother_for(signal: Signal, settings: SamplerSettings) -> type[Smoother]:
    """The first of the transition's smoothers that takes every feature of the likelihood, or else a `ValueError`."""
    able, name = _allowed(signal.transition, settings), type(signal.transition).__name__
    if unknowns_of(signal) and not (able := [each for each in able if each.takes_unknowns]):
        raise ValueError(f"signal {signal.name!r}: an Unknown needs a HiddenRateTransition, not {name}")
    if autoregressive_channels(signal.emission) and not (able := [each for each in able if each.takes_autoregression]):
        raise ValueError(f"signal {signal.name!r} has an AR(1) residual, which no smoother of {name} takes")
    return able[0]


@torch.no_grad()
def sample_posterior(
    signal: Signal,
    profile: Profile,
    settings: SamplerSettings,
    draws: int,
    generator: torch.Generator,
    explore: bool = True,
    learning: bool = False,
) -> Sample:
    """Draw alignments under the signal's present parameters. The last two arguments are `Smoother.sample`'s."""
    return smoother_for(signal, settings)(signal, profile, settings, generator).sample(draws, explore, learning)
