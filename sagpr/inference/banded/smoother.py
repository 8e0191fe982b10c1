"""The banded smoother's coarse-to-fine passes: each has the finest lattice that its latent window can afford."""

import math
from typing import cast

from torch import Tensor

from sagpr.inference import windows
from sagpr.inference.adaptive import MARGIN_CELLS, WindowedSmoother, WindowPass
from sagpr.inference.banded.ffbs import affordable_spacing, sample_banded
from sagpr.transitions.increment import IncrementTransition

# Cells to a typical step: at least, and at most. Between those, a cell is half the typical marginal's σ.
_COARSEST, _FINEST = 4, 64
# The size of each step's matrix, at the most: for a spacing that is chosen here, and for one that the user gives.
_MATRIX_SIZE, _MATRIX_SIZE_IF_GIVEN = 1500, 30_000
# More draws than this reach further than the few that set the window, and room costs less than a second pass.
_FEW_DRAWS = 100
# That room, and the room around each pass's paths, in their mean σ.
_FIRST_ROOM, _ROOM = 4, 2


class BandedSmoother(WindowedSmoother):
    """Forward filtering and backward sampling (FFBS) on an even lattice, with a banded matrix for each step."""

    chosen_by = ("auto", "lattice")
    takes_autoregression = True
    most_passes = 8

    def first_window(self, draws: int, explore: bool) -> Tensor:
        window = super().first_window(draws, explore)
        if not (recent := self.recent) or draws <= _FEW_DRAWS:
            return window
        return self.within(windows.union(window, windows.around(recent, _FIRST_ROOM * float(recent.std.mean()))))

    def _spacing(self, window: Tensor, summary: windows.PathSummary | None) -> float:
        """The cell size for paths with the spread in `summary`, or the least whose matrices fit the budget."""
        if self.settings.spacing:
            return affordable_spacing(self.signal, window, self.settings.spacing, _MATRIX_SIZE_IF_GIVEN)
        step = float(cast(IncrementTransition, self.signal.transition).typical(self.signal.steps).mean())
        sigma = float(summary.std.median()) if summary else math.inf
        wanted = min(max(sigma / 2, step / _FINEST), step / _COARSEST)
        return affordable_spacing(self.signal, window, wanted, _MATRIX_SIZE)

    def run_pass(self, draws: int, window: Tensor, previous: WindowPass | None, number: int) -> WindowPass:
        spacing = self._spacing(window, previous.summary if previous else self.recent)
        paths, log_evidence = sample_banded(self.signal, self.profile, window, spacing, draws, self.generator)
        return WindowPass(paths, log_evidence, window, spacing)

    def _around(self, found: WindowPass) -> Tensor:
        return windows.around(found.summary, MARGIN_CELLS * found.spacing + _ROOM * float(found.summary.std.mean()))

    def narrowed(self, found: WindowPass) -> Tensor:
        return self.within(self._around(found))

    def widened(self, found: WindowPass) -> Tensor:
        return self.within(windows.union(found.window, self._around(found)))

    def resolved(self, found: WindowPass, narrowed: Tensor) -> bool:
        return self._spacing(narrowed, found.summary) > found.spacing / 2

    def sweep(self, found: WindowPass, learning: bool) -> tuple[Tensor, float]:
        # The increments are whole cells. That serves unless there are regimes, which depend on their exact sizes.
        if self.settings.sweeps or self.signal.transition.regimes > 1:
            return super().sweep(found, learning)
        return found.paths, 0.0
