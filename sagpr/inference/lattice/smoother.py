"""The passes of the lattice smoother: each has finer cells than the last, in a narrower window."""

import math
from typing import cast

import torch
from torch import Tensor

from sagpr.inference import windows
from sagpr.inference.adaptive import MANY_SWEEPS, WindowedSmoother, WindowPass
from sagpr.inference.lattice.ffbs import sample_lattice
from sagpr.profiles.base import Profile
from sagpr.settings import SamplerSettings
from sagpr.signal import Signal
from sagpr.transitions.increment import IncrementTransition

# Cells across the widest window: as a rule, and at most where the steps are too short for that.
_CELLS, _MOST_CELLS = 1500, 40_000
# The fewest across it: as a rule, and where those would be finer than `_CELLS_PER_STEP` allows.
_FEW_CELLS, _FEWEST_CELLS = 100, 16
_CELLS_PER_STEP = 64
# Another pass is worth its cost only if its cells would be this many times finer.
_PROGRESS = 1.5
# Draws of a coarse pass, which need only find the next window.
_COARSE_DRAWS = 200
# Paths that the lattice resolves get few sweeps, or as many as make this many updates of each path.
_FEW_SWEEPS, _CHEAP_UPDATES = 2, 600
# Other paths are swept again, up to so many times, while some marginal's σ falls below this share of what it was.
_MOST_REPEATS, _STILL_NARROWING = 6, 0.85


def _widest(window: Tensor) -> float:
    return float(window.diff(dim=0).max())


class LatticeSmoother(WindowedSmoother):
    """Forward filtering and backward sampling (FFBS) on an even lattice, for an `IncrementTransition`.

    Attributes:
        step: The median increment of a typical path.
        finest: The least spacing that is chosen unasked.
        target: The spacing that the last pass should have, as far as is known.
        cells: How many cells the widest window may have.
        may_be_last: Whether the latest pass drew all the paths that were asked for, with values within their cells.
    """

    chosen_by = ("auto", "lattice")

    def __init__(self, signal: Signal, profile: Profile, settings: SamplerSettings, generator: torch.Generator) -> None:
        super().__init__(signal, profile, settings, generator)
        self.step, self.finest, self.cells, self.continuous = math.inf, 0.0, _CELLS, True
        if len(typical := cast(IncrementTransition, signal.transition).typical(signal.steps)):
            self.step, self.finest = float(typical.median()), float(typical.mean()) / _CELLS_PER_STEP
        self.target = self._spacing_for(self.recent)

    def _spacing_for(self, summary: windows.PathSummary | None) -> float:
        """The cell size to aim for: half the typical increment, or half the least marginal σ in `summary`."""
        narrowest = float(summary.std.min()) if summary else math.inf
        return self.settings.spacing or max(min(self.step, narrowest) / 2, self.finest)

    def run_pass(self, draws: int, window: Tensor, previous: WindowPass | None, number: int) -> WindowPass:
        widest, finest_affordable = _widest(window), self.cells > _CELLS or number == self.most_passes
        coarsest = max(widest / _FEW_CELLS, min(self.finest, widest / _FEWEST_CELLS))
        spacing = min(max(self.target, widest / self.cells), coarsest)
        self.continuous = spacing <= self.step or finest_affordable
        fine = spacing <= _PROGRESS * self.target or finest_affordable
        self.may_be_last = self.continuous and (fine or draws <= _COARSE_DRAWS)
        draws = draws if self.may_be_last else min(draws, _COARSE_DRAWS)
        lattice = self.signal, self.profile, window, spacing
        paths, log_evidence = sample_lattice(*lattice, draws, self.generator, self.continuous)
        return WindowPass(paths.clamp(*self.possible), log_evidence, window, spacing)

    def resolved(self, found: WindowPass, narrowed: Tensor) -> bool:
        self.target = self._spacing_for(found.summary)
        if not self.continuous:
            # Paths that share one cell say little of its inside.
            self.target = max(self.target, min(self.step / 2, found.spacing / 4))
        fine = found.spacing <= _PROGRESS * self.target
        stuck = _widest(narrowed) / _CELLS > found.spacing / _PROGRESS
        if stuck and not fine:
            one_per_step = math.ceil(_widest(narrowed) / (self.settings.spacing or self.step))
            self.cells = min(_MOST_CELLS, max(_CELLS + 1, one_per_step))
        return self.may_be_last and (fine or stuck)

    def sweep(self, found: WindowPass, learning: bool) -> tuple[Tensor, float]:
        paths = found.paths
        if found.spacing <= found.summary.std.min():
            usual = min(max(_FEW_SWEEPS, _CHEAP_UPDATES // paths.shape[1]), MANY_SWEEPS)
            return self.metropolis(paths, usual, learning)
        # What the lattice was too coarse to resolve is left to the sweeps.
        for _ in range(_MOST_REPEATS if self.settings.sweeps is None and not learning else 1):
            before = paths.std(0)
            paths, acceptance = self.metropolis(paths, MANY_SWEEPS, learning)
            if (paths.std(0) > _STILL_NARROWING * before).all():
                break
        return paths, acceptance
