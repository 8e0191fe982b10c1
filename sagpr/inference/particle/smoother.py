"""The passes of the particle smoother: find a window that holds the posterior, and a proposal that resolves it."""

import functools

import torch
from torch import Tensor

from sagpr.inference import windows
from sagpr.inference.adaptive import WindowedSmoother, WindowPass
from sagpr.inference.autoregression import with_independent_observations
from sagpr.inference.base import Sample
from sagpr.inference.diagnostics import effective_particles
from sagpr.inference.particle.coarse import cell_marginals, increment_laws
from sagpr.inference.particle.ffbs import propose, sample_particles

# Values drawn from each coarse marginal, and places across a window at which the transition is evaluated for them.
_COARSE_DRAWS, _PLACES = 200, 6
# Another coarse pass is worth its cost while the last one narrowed the window by this factor.
_PROGRESS = 1.5
# Evenly spread particles resolve a marginal if there are this many to its σ.
_PER_SIGMA = 4


class ParticleSmoother(WindowedSmoother):
    """The paper's forward filter and backward sampler over particles. It takes any transition.

    Attributes:
        guide: [L, N]: the values around which this pass's particles are proposed, or None to spread them evenly.
    """

    chosen_by = ("auto", "particle")
    takes_autoregression = may_miss = True
    guide: Tensor | None = None
    _next_guide: Tensor | None = None

    def sample(self, draws: int, explore: bool, learning: bool) -> Sample:
        window = self.first_window(draws, explore)
        self.signal = with_independent_observations(self.signal, self.profile)
        found, _, _ = self.coarse_to_fine(window, functools.partial(self.run_pass, draws))
        paths, acceptance = self.sweep(found, learning)
        effective = effective_particles(found.paths)
        return Sample(paths.clone(), found.log_evidence, acceptance, effective_particles=effective)

    def run_pass(self, draws: int, window: Tensor, previous: WindowPass | None, number: int) -> WindowPass:
        # Paths that an edge cut short say nothing of what lies beyond it, so only `resolved` passes on a guide.
        self.guide, self._next_guide = self._next_guide, None
        if self.guide is None:
            window, self.guide = self._locate(window, previous)
        points, log_proposal = propose(window, self.guide, self.settings.particles, self.generator)
        paths, log_evidence = sample_particles(self.signal, self.profile, points, log_proposal, draws, self.generator)
        return WindowPass(paths, log_evidence, window, float(self._gaps(window).max()))

    def resolved(self, found: WindowPass, narrowed: Tensor) -> bool:
        self._next_guide = found.paths
        # A guided pass is the last even if it collapsed: another would close in on its few paths, look sound, and be
        # no better placed.
        return self.guide is not None or bool((self._gaps(found.window) < found.summary.std / _PER_SIGMA).all())

    def _gaps(self, window: Tensor) -> Tensor:
        """[N]: the distance between particles that are spread evenly over the `window`."""
        return (window[1] - window[0]) / self.settings.particles

    def _locate(self, window: Tensor, previous: WindowPass | None) -> tuple[Tensor, Tensor | None]:
        """Narrow a window that is too wide for the particles to follow the transition, by passes over coarse cells.

        Returns the window, which keeps the `previous` paths, and values [L, N] to guide the proposal, if it found any.
        """
        signal, particles, guide = self.signal, self.settings.particles, None
        for _ in range(self.most_passes if len(signal.steps) else 0):
            laws, gaps = increment_laws(signal, self.profile, window, _PLACES, self.generator), self._gaps(window)
            if laws.std.isnan().any() or (gaps[1:] / laws.std).mean() < 1:
                break
            values = cell_marginals(signal, self.profile, laws, window, particles, _COARSE_DRAWS, self.generator)
            if values is None:
                break
            if windows.truncates(values, window, self.possible):
                window, guide = self.within(windows.widened(window, windows.summarise(values))), None
                continue
            guide = values if previous is None else torch.cat([values, previous.paths[:_COARSE_DRAWS]])
            window = self.within(windows.around(windows.summarise(guide), float(gaps.max())))
            if _PROGRESS * (window[1] - window[0]).mean() > particles * gaps.mean():
                break
        return window, guide
