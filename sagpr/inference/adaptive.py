"""The coarse-to-fine window loop, which all four smoothers run.

A window is the range of latent values that is searched at each position, and a pass draws paths within one. The next
pass widens it if the paths gather at its edge, and otherwise closes in on them, until the posterior is resolved.
"""

import functools
import math
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, Generic, Protocol, TypeVar

import torch
from torch import Tensor

from sagpr.inference import windows
from sagpr.inference.autoregression import with_independent_observations
from sagpr.inference.base import Sample, Smoother
from sagpr.inference.metropolis import metropolis_hastings
from sagpr.profiles.base import Profile
from sagpr.settings import SamplerSettings
from sagpr.signal import Signal

# The sweeps over paths that the smoother has not made continuous. An E-step gets a quarter of the final draws'.
MANY_SWEEPS, _FEWER_WHEN_LEARNING = 20, 4
# The next window leaves this many cells, or gaps between particles, on either side of the paths.
MARGIN_CELLS = 3


class _Pass(Protocol):
    @property
    def log_evidence(self) -> float:
        """The log marginal likelihood within the window: -inf if the pass found no path."""


Window = TypeVar("Window")
Pass = TypeVar("Pass", bound=_Pass)


class AdaptiveSmoother(Smoother, Generic[Window, Pass]):
    """A smoother whose cost grows with the window that it searches. Subclasses say how to judge a pass and go on.

    Attributes:
        most_passes: After so many, the last one's paths are taken as they are.
        may_miss: Whether a pass can by chance find no path where there is one. Earlier passes then still count.
        possible: [2, N]: the least and the greatest latent value at each position that the hard limits allow.
    """

    most_passes: int = 12
    may_miss: ClassVar[bool] = False

    def __init__(self, signal: Signal, profile: Profile, settings: SamplerSettings, generator: torch.Generator) -> None:
        super().__init__(signal, profile, settings, generator)
        self.possible = windows.feasible(signal, profile)

    def coarse_to_fine(
        self, window: Window, run_pass: Callable[[Window, Pass | None, int], Pass], once: bool = False
    ) -> tuple[Pass, Window, bool]:
        """Repeat `run_pass(window, last successful pass, number from 1)` until one holds and resolves the posterior.

        With `once`, any pass that finds paths is the last. Returns that pass, the next window, and if it converged.
        """
        found = None
        for number in range(1, self.most_passes + 1):
            latest = run_pass(window, found, number)
            if not math.isfinite(latest.log_evidence):
                window = self.after_miss(latest)
                continue
            found, truncated = latest, self.truncates(latest)
            window = self.widened(found) if truncated else self.narrowed(found)
            if (converged := not truncated and self.resolved(found, window)) or once:
                return found, window, converged
        if found is None or (found is not latest and not self.may_miss):
            raise windows.ImpossibleAlignmentError(self.signal.name)
        return found, window, False

    @abstractmethod
    def after_miss(self, missed: Pass) -> Window:
        """The next window, after a pass has found no path in its own."""

    @abstractmethod
    def truncates(self, found: Pass) -> bool:
        """Whether so many of a pass's paths lie at its window's edge that part of the posterior may be cut off."""

    @abstractmethod
    def widened(self, found: Pass) -> Window:
        """The next window, after a pass whose own truncated the posterior."""

    @abstractmethod
    def narrowed(self, found: Pass) -> Window:
        """The next window, after a pass whose own held the posterior: the range of its paths, plus a margin."""

    @abstractmethod
    def resolved(self, found: Pass, narrowed: Window) -> bool:
        """Whether the pass was fine enough for the spread of its paths. If not, plan a finer one within `narrowed`."""


@dataclass(frozen=True)
class WindowPass:
    """One pass: its `paths` [L, N] and log marginal likelihood, the `window` [2, N], and the widest `spacing` in it."""

    paths: Tensor
    log_evidence: float
    window: Tensor
    spacing: float

    @functools.cached_property
    def summary(self) -> windows.PathSummary:
        """The range, mean and standard deviation of the paths."""
        return windows.summarise(self.paths)


class WindowedSmoother(AdaptiveSmoother[Tensor, WindowPass]):
    """A smoother with windows [2, N] at the signal's own positions, whose paths Metropolis-Hastings then refines."""

    @abstractmethod
    def run_pass(self, draws: int, window: Tensor, previous: WindowPass | None, number: int) -> WindowPass:
        """Draw paths within the `window`. The log marginal likelihood is -inf if there are none."""

    def sample(self, draws: int, explore: bool, learning: bool) -> Sample:
        found, _, _ = self.coarse_to_fine(self.first_window(draws, explore), functools.partial(self.run_pass, draws))
        paths, acceptance = self.sweep(found, learning)
        return Sample(paths.clone(), found.log_evidence, acceptance)

    def first_window(self, draws: int, explore: bool) -> Tensor:
        """The surroundings of the signal's recent draws and, if it has none or is to `explore`, its search window."""
        window = self.signal.search if len(self.signal.search) else self.possible
        if self.recent:
            near = windows.around(self.recent, float(self.recent.std.mean()))
            window = windows.union(window, near) if explore else near
        return self.within(window)

    def within(self, window: Tensor) -> Tensor:
        """The part of the `window` that possible paths can reach."""
        return windows.within(window, self.possible, self.signal)

    def after_miss(self, missed: WindowPass) -> Tensor:
        if not self.may_miss and torch.equal(missed.window, self.possible):
            raise windows.ImpossibleAlignmentError(self.signal.name)
        return self.possible

    def truncates(self, found: WindowPass) -> bool:
        return windows.truncates(found.paths, found.window, self.possible)

    def widened(self, found: WindowPass) -> Tensor:
        return self.within(windows.widened(found.window, found.summary))

    def narrowed(self, found: WindowPass) -> Tensor:
        return self.within(windows.around(found.summary, MARGIN_CELLS * found.spacing))

    def sweep(self, found: WindowPass, learning: bool) -> tuple[Tensor, float]:
        """The paths after Metropolis-Hastings, and the share of moves accepted."""
        return self.metropolis(found.paths, MANY_SWEEPS, learning)

    def metropolis(self, paths: Tensor, usual: int, learning: bool) -> tuple[Tensor, float]:
        """Run the `usual` number of Metropolis-Hastings sweeps over the `paths`, unless the settings give another."""
        sweeps = usual if self.settings.sweeps is None else self.settings.sweeps
        sweeps //= _FEWER_WHEN_LEARNING if learning else 1
        signal = with_independent_observations(self.signal, self.profile)
        return metropolis_hastings(signal, self.profile, paths, sweeps, self.generator)
