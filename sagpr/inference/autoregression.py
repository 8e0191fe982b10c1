"""Move the AR(1) terms of a likelihood into the transition, for samplers that take any first-order Markov model."""

import copy

import torch
from torch import Tensor

from sagpr.emissions.autoregressive import AutoregressiveEmission, autoregressive_channels, follows_previous
from sagpr.profiles.base import Profile
from sagpr.signal import Signal
from sagpr.transitions.base import Steps, Transition


class _PairwisePotential(Transition):
    """A transition's density times the conditional likelihood of the AR(1) observations that each step leads to."""

    def __init__(self, signal: Signal, profile: Profile) -> None:
        super().__init__()
        self.inner, self.regimes = signal.transition, signal.transition.regimes
        self.terms: list[tuple[AutoregressiveEmission, Profile, Tensor]] = []
        for channel in autoregressive_channels(signal.emission):
            sites = signal.sites(channel)
            rows = follows_previous(sites).nonzero()[:, 0]
            row_of_step = torch.zeros_like(signal.steps.index).index_put_((sites[rows] - 1,), rows)
            self.terms.append((channel, channel.select_profile(profile), row_of_step))

    def log_prob(self, previous: Tensor, current: Tensor, steps: Steps) -> Tensor:
        total = self.inner.log_prob(previous, current, steps)
        for channel, profile, row_of_step in self.terms:
            rows = row_of_step[steps.index]  # Row 0 follows no other, and so stands for none.
            weights = channel.weights[rows] * (rows > 0)
            total = total + channel.conditional_log_prob(rows, previous, current, profile) * weights
        return total

    def regime(self, previous: Tensor, current: Tensor, steps: Steps) -> Tensor:
        return self.inner.regime(previous, current, steps)

    def log_switch(self, steps: Steps) -> Tensor:
        return self.inner.log_switch(steps)


def with_independent_observations(signal: Signal, profile: Profile) -> Signal:
    """A signal with the same posterior and no AR(1) channel: those terms are part of its transition."""
    if not autoregressive_channels(signal.emission):
        return signal
    other = copy.deepcopy(signal)
    other.transition = _PairwisePotential(signal, profile)
    for channel in autoregressive_channels(other.emission):
        channel.weights = channel.weights * ~follows_previous(other.sites(channel))
        channel.autoregressive = False
    return other
