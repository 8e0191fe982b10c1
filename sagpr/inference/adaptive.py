"""The coarse-to-fine window loop of the particle, lattice and banded smoothers.

Each pass samples within a window of latent values. The next widens it if the paths gather at its edge, and otherwise
closes in on them, until the smoother resolves the posterior. Metropolis-Hastings then refines the paths.
"""

import functools
import math
from abc import abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import torch
from torch import Tensor

from sagpr.inference import windows
from sagpr.inference.autoregression import with_independent_observations
from sagpr.inference.base import Sample, Smoother
from sagpr.inference.metropolis import metropolis_hastings

# The sweeps over paths that the smoother has not made continuous. An E-step gets a quarter of the final draws'.
MANY_SWEEPS, _FEWER_WHEN_LEARNING = 20, 4
# The next window leaves this many cells, or gaps between particles, on either side of the paths.
MARGIN_CELLS = 3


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


class WindowedSmoother(Smoother):
    """A smoother whose cost grows with the window that it searches. Subclasses say how to make and judge one pass.

    Attributes:
        most_passes: After so many, the last one's paths are taken as they are.
        may_miss: Whether a pass can by chance find no path where there is one. Earlier passes then still count.
    """

    most_passes: ClassVar[int] = 12
    may_miss: ClassVar[bool] = False

    @abstractmethod
    def run_pass(self, window: Tensor, draws: int, previous: WindowPass | None, last: bool) -> WindowPass:
        """Sample within the `window`. The log marginal likelihood is -inf if no path is found."""

    @abstractmethod
    def resolved(self, found: WindowPass, narrowed: Tensor, draws: int) -> bool:
        """Whether the pass was fine enough for the spread of its paths. If not, plan a finer one within `narrowed`."""

    @functools.cached_property
    def possible(self) -> Tensor:
        """[2, N]: the window of all the paths that meet the hard limits."""
        return windows.feasible(self.signal, self.profile)

    def sample(self, draws: int, explore: bool, learning: bool) -> Sample:
        found = self.coarse_to_fine(self.first_window(draws, explore), draws)
        paths, acceptance = self.sweep(found, learning)
        return Sample(paths.clone(), found.log_evidence, acceptance)

    def first_window(self, draws: int, explore: bool) -> Tensor:
        """The surroundings of the signal's recent draws and, if it has none or is to `explore`, its search window."""
        window = self.signal.search if len(self.signal.search) else self.possible
        if self.recent:
            near = windows.around(self.recent, float(self.recent.std.mean()))
            window = windows.union(window, near) if explore else near
        return self.within(window)

    def coarse_to_fine(self, window: Tensor, draws: int) -> WindowPass:
        """The first pass, from this `window` on, that both holds the posterior and resolves it.

        Raises:
            ImpossibleAlignmentError: If no path is found.
        """
        found = None
        for number in range(1, self.most_passes + 1):
            latest = self.run_pass(window, draws, found, last := number == self.most_passes)
            if not math.isfinite(latest.log_evidence):
                if not self.may_miss and (last or torch.equal(window, self.possible)):
                    raise windows.ImpossibleAlignmentError(self.signal.name)
                window = self.possible
                continue
            found = latest
            if windows.truncates(found.paths, found.window, self.possible):
                window = self.within(self.widened(found))
            elif self.resolved(found, window := self.within(self.narrowed(found)), draws):
                break
        if found is None:
            raise windows.ImpossibleAlignmentError(self.signal.name)
        return found

    def within(self, window: Tensor) -> Tensor:
        """The part of the `window` that possible paths can reach."""
        return windows.within(window, self.possible, self.signal)

    def widened(self, found: WindowPass) -> Tensor:
        """The next window, after paths have gathered at an edge of this pass's."""
        return windows.widened(found.window, found.summary)

    def narrowed(self, found: WindowPass) -> Tensor:
        """The next window if this pass's did not truncate the posterior: the range of its paths, plus a margin."""
        return windows.around(found.summary, MARGIN_CELLS * found.spacing)

    def sweep(self, found: WindowPass, learning: bool) -> tuple[Tensor, float]:
        """The paths after Metropolis-Hastings, and the share of moves accepted."""
        return self.metropolis(found.paths, MANY_SWEEPS, learning)

    def metropolis(self, paths: Tensor, usual: int, learning: bool) -> tuple[Tensor, float]:
        """Run the `usual` number of Metropolis-Hastings sweeps over the `paths`, unless the settings give another."""
        sweeps = usual if self.settings.sweeps is None else self.settings.sweeps
        sweeps //= _FEWER_WHEN_LEARNING if learning else 1
        signal = with_independent_observations(self.signal, self.profile)
        return metropolis_hastings(signal, self.profile, paths, sweeps, self.generator)
