"""The default profile of plain signals."""

import copy
import dataclasses
from typing import Self

import gpytorch
import torch
from torch import Tensor

from sagpr.auto.barycentre import neighbours
from sagpr.auto.pattern import Pattern
from sagpr.learnable import maximise
from sagpr.profiles.gaussian_process import TUNING_ITERATIONS, GaussianProcessProfile
from sagpr.profiles.noise import NoiseRegression
from sagpr.profiles.observations import Observations
from sagpr.profiles.solvers.markov import MarkovSolver
from sagpr.profiles.table import TableProfile
from sagpr.runtime.workers import Workers
from sagpr.settings import ProfileSettings

# Where draws are costly there are many observations, whose errors of alignment average out within one draw.
_REBUILD_COST, _FEWEST_DRAWS = 1.5e8, 6


class PlainProfile(GaussianProcessProfile):
    """A GP on transformed values. `mean` and `sigma` are in the values' own proportions; `regression` is not.

    Args:
        pattern: The transform, and where the level and the law of the residuals start.
        bounds: The ends of the latent axis.
        settings: With a kernel and a spacing.
        signals: How many signals it is built from.
        kernel: A kernel of the user's.
        mean: A mean of the user's.
    """

    def __init__(
        self,
        pattern: Pattern,
        bounds: tuple[float, float],
        settings: ProfileSettings,
        signals: int,
        kernel: gpytorch.kernels.Kernel | None = None,
        mean: gpytorch.means.Mean | None = None,
    ) -> None:
        super().__init__(TableProfile(bounds, 0.0, 1.0), settings, keep_initial=False, kernel=kernel, mean=mean)
        self.to(pattern.grid.device)
        self.pattern, self.neighbours = pattern.on(self.grid), neighbours(signals)
        self.pattern.covered.fill_(True)
        self.noise = self.pattern.variance
        self._show(self.pattern.level, self.pattern.variance)

    def _show(self, level: Tensor, variance: Tensor) -> None:
        self.pattern.set(level, variance)
        self.mean, self.sigma = self.pattern.mean, self.pattern.sigma

    def _inside(self, seen: Observations) -> Observations:
        """Turn the table and the observations to transformed values, which the GP works on, until `_show`."""
        self.mean, self.sigma = self.pattern.level, self.pattern.variance.sqrt()
        return self.pattern.transformed(seen)

    def cost(self, observations: int) -> float:
        """About the multiplications that one draw of so many observations takes."""
        inducing = (self.bounds[1] - self.bounds[0]) / self.spacing
        return observations * (1 if self.solver is MarkovSolver else inducing**2)

    def _affordable(self, seen: Observations) -> Observations:
        return seen.first(max(_FEWEST_DRAWS, int(_REBUILD_COST / self.cost(len(seen.values)))))

    def _smoother(self, typical: Tensor) -> NoiseRegression:
        local = self.settings.noise == "heteroscedastic"
        return NoiseRegression(self.grid, typical if local else None, self.neighbours)

    def _doubt(self) -> Tensor:
        """[G]: the variance of the level itself."""
        return (self.regression[1].square() - self.noise).clamp(min=0)

    def rescale(self, offset: float, factor: float) -> None:
        self.pattern.rescale(offset, factor)
        self.mean, self.sigma = self.pattern.mean, self.pattern.sigma

    def _rebuild(self, seen: Observations, generator: torch.Generator, workers: Workers, tuning_draws: int = 1) -> None:
        seen = self._inside(self._affordable(seen))
        super()._rebuild(seen, generator, workers, tuning_draws)
        self._show(self.regression[0], self.regression[1].square())
        residuals = seen.values - self.pattern.read(seen.latent, self.pattern.level)[0]
        self.pattern.learn(dataclasses.replace(seen, values=residuals), self._smoother(seen.latent.mean(0)))

    def _without(self, seen: Observations, generator: torch.Generator, noise_iterations: int = 0) -> Self:
        """Where only the signals left out have data, the whole profile stays: nothing else is known there."""
        inside = self._inside(self._affordable(seen))
        others = super()._without(inside, generator, noise_iterations)
        self._show(self.pattern.level, self.pattern.variance)
        level, sigma = torch.where(others.covered, others.regression, self.regression)
        others._show(level, sigma.square())
        others.pattern.spread = self.pattern.spread + others._doubt() * others.covered
        return others

    def sample_paths(self, latent: Tensor, values: Tensor, generator: torch.Generator) -> tuple[Tensor, Tensor]:
        paths, noisy = super().sample_paths(latent, self._inside(Observations.alike(latent, values)).values, generator)
        self._show(self.pattern.level, self.pattern.variance)
        return self.pattern.transform.inverse(paths), self.pattern.transform.inverse(noisy)

    def for_newcomers(self) -> Pattern:
        """The pattern as a signal that had no part in it should expect it."""
        pattern = self.pattern.on(self.grid)
        pattern.spread = pattern.spread + self._doubt()
        if self.covered.sum() > 1:
            low, high = self.grid[self.covered][[0, -1]]
            pattern.covered = (self.grid >= low) & (self.grid <= high)
        return pattern

    def with_spacing(self, spacing: float) -> Self:
        """A copy with inducing points this far apart, and the same table."""
        other = copy.deepcopy(self)
        other.spacing, other.settings = spacing, dataclasses.replace(self.settings, inducing_spacing=spacing)
        return other

    def evidence(self, seen: Observations, generator: torch.Generator, tune: bool = True) -> float:
        """The GP's bound on the evidence of one draw of the alignments, with the noise as it is."""
        seen = self._inside(seen.first(1))
        bound = self._bound(self._regression(seen), seen.latent, generator)
        if tune:
            self._assign(seen.values)
            maximise(bound, self.prior.parameters(), TUNING_ITERATIONS)
        self._show(self.pattern.level, self.pattern.variance)
        with torch.no_grad():
            return float(bound())
