"""The E-step of a signal with linked observations: on bands where its transition allows, or else on any smoother."""

import copy
import math

import torch
from torch import Tensor

from sagpr.emissions.autoregressive import AutoregressiveEmission, follows_previous
from sagpr.inference import windows
from sagpr.inference.banded import affordable_spacing, sample_banded
from sagpr.profiles.base import Profile
from sagpr.signal import Signal
from sagpr.transitions.base import Steps, Transition
from sagpr.transitions.increment import IncrementTransition

_PASSES, _FEW_DRAWS = 8, 100
# Cells to a typical step: at least, and at most. Between those, a cell is half the typical marginal's σ.
_COARSEST, _FINEST = 4, 64
_NUMBERS_PER_POSITION = 1500


def is_linked(signal: Signal) -> bool:
    """Whether any of its channels is."""
    return any(isinstance(channel, AutoregressiveEmission) for channel in signal.emission.channels())


def on_bands(
    signal: Signal,
    profile: Profile,
    spacing: float | None,
    window: Tensor,
    possible: Tensor,
    draws: int,
    generator: torch.Generator,
) -> tuple[Tensor, float]:
    """Paths and their log evidence, from `window` on. It widens if they gather at its edge, and narrows if it can."""
    assert isinstance(signal.transition, IncrementTransition)
    step, summary = (
        float(signal.transition.typical(signal.steps).mean()),
        windows.recent_summary(signal) if len(signal.recent) else None,
    )

    def affordable(window: Tensor) -> float:
        sigma = float(summary.std.median()) if summary else math.inf
        wanted = spacing or min(max(sigma / 2, step / _FINEST), step / _COARSEST)
        return affordable_spacing(signal, window, wanted, _NUMBERS_PER_POSITION * (20 if spacing else 1))

    if summary and draws > _FEW_DRAWS:
        # Many draws reach further than the few that set the window, and room costs less than a second pass.
        window = windows.union(window, windows.around(summary, 4 * float(summary.std.mean())))
        window = windows.within(window, possible, signal)
    for attempt in range(_PASSES):
        cell = affordable(window)
        paths, log_evidence = sample_banded(signal, profile, window, cell, draws, generator)
        if not math.isfinite(log_evidence):
            window = possible
            continue
        summary = windows.summarise(paths)
        near = windows.around(summary, 3 * cell + 2 * float(summary.std.mean()))
        if windows.crowded(paths, window, possible):
            window = windows.within(windows.union(window, near), possible, signal)
        else:
            window = windows.within(near, possible, signal)
            if affordable(window) > cell / 2:
                return paths, log_evidence
        if attempt == _PASSES - 1:
            return paths, log_evidence
    raise windows.ImpossibleAlignmentError(signal.name)


class _WithLinks(Transition):
    """A transition times the likelihood of the linked observations that each step leads to."""

    def __init__(self, signal: Signal, profile: Profile) -> None:
        super().__init__()
        self.inner, self.regimes = signal.transition, signal.transition.regimes
        self.links: list[tuple[AutoregressiveEmission, Profile, Tensor]] = []
        for channel in signal.emission.channels():
            if isinstance(channel, AutoregressiveEmission):
                sites = signal.sites(channel)
                rows = follows_previous(sites).nonzero()[:, 0]
                row_of_step = torch.zeros_like(signal.steps.index).index_put_((sites[rows] - 1,), rows)
                self.links.append((channel, channel.select_profile(profile), row_of_step))

    def log_prob(self, previous: Tensor, current: Tensor, steps: Steps) -> Tensor:
        total = self.inner.log_prob(previous, current, steps)
        for channel, profile, row_of_step in self.links:
            rows = row_of_step[steps.index]  # Row 0 is never linked, and stands for none.
            total = total + channel.conditional_log_prob(rows, previous, current, profile) * (
                channel.weights[rows] * (rows > 0)
            )
        return total

    def regime(self, previous: Tensor, current: Tensor, steps: Steps) -> Tensor:
        return self.inner.regime(previous, current, steps)

    def log_switch(self, steps: Steps) -> Tensor:
        return self.inner.log_switch(steps)


def with_links_in_transition(signal: Signal, profile: Profile) -> Signal:
    """A signal with the same posterior, whose observations are independent: the links are part of its transition."""
    if not is_linked(signal):
        return signal
    other = copy.deepcopy(signal)
    other.transition = _WithLinks(signal, profile)
    for channel in other.emission.channels():
        if isinstance(channel, AutoregressiveEmission):
            channel.weights = channel.weights * ~follows_previous(other.sites(channel))
    return other
