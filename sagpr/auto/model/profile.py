"""The default profile of `align_signals`: a Gaussian process on transformed values."""

import contextlib
import copy
import dataclasses
from collections.abc import Iterator
from typing import Self

import gpytorch
import torch
from torch import Tensor

from sagpr.auto.model.table import AR1Profile, AR1Table
from sagpr.learnable import maximise
from sagpr.profiles.gaussian_process import TUNING_ITERATIONS, GaussianProcessProfile
from sagpr.profiles.noise import NoiseRegression
from sagpr.profiles.observations import Observations
from sagpr.profiles.table import TableProfile
from sagpr.runtime.workers import Workers
from sagpr.settings import ProfileSettings

# Where draws are costly there are many observations, whose errors of alignment average out within one draw.
_REBUILD_COST, _FEWEST_DRAWS = 1.5e8, 6
_FEWEST_NEIGHBOURS = 20


def noise_neighbours(signals: int) -> int:
    """How many nearest observations the noise variance is estimated from: two for each signal, and 20 at least."""
    return max(_FEWEST_NEIGHBOURS, 2 * signals)


class TransformedGPProfile(GaussianProcessProfile, AR1Profile):
    """A GP on transformed values T(y). `mean` and `sigma` describe y, while `regression` and `table` describe T(y).

    Args:
        table: Holds T, the starting mean of T(y), and the starting AR(1) law of the residuals.
        bounds: The ends of the latent axis.
        settings: They must name a kernel and give an `inducing_spacing`.
        signals: How many signals it is built from.
        kernel: A kernel of the user's.
        mean: A mean of the user's.
    """

    def __init__(
        self,
        table: AR1Table,
        bounds: tuple[float, float],
        settings: ProfileSettings,
        signals: int,
        kernel: gpytorch.kernels.Kernel | None = None,
        mean: gpytorch.means.Mean | None = None,
    ) -> None:
        super().__init__(TableProfile(bounds, 0.0, 1.0), settings, keep_initial=False, kernel=kernel, mean=mean)
        self.to(table.grid.device)
        self.table, self.neighbours = table.resampled(self.grid), noise_neighbours(signals)
        self.table.covered.fill_(True)
        self.noise = self.table.variance
        self._tabulate(self.table.level, self.table.variance)

    def _tabulate(self, level: Tensor, variance: Tensor) -> None:
        """Set the mean and the variance of the transformed values, and from them `mean` and `sigma`."""
        self.table.set(level, variance)
        self.mean, self.sigma = self.table.mean, self.table.sigma

    @contextlib.contextmanager
    def _transformed(self, seen: Observations) -> Iterator[Observations]:
        """A context that yields the transformed observations, in which `mean` and `sigma` are of transformed values."""
        self.mean, self.sigma = self.table.level, self.table.variance.sqrt()
        yield self.table.transformed(seen)
        self._tabulate(self.table.level, self.table.variance)

    def cost(self, observations: int) -> float:
        """About how many multiplications it takes to condition the GP on one draw of this many observations."""
        inducing = (self.bounds[1] - self.bounds[0]) / self.spacing
        return observations * (inducing**2 if self.solver.dense else 1)

    def _affordable(self, seen: Observations) -> Observations:
        return seen.first(max(_FEWEST_DRAWS, int(_REBUILD_COST / self.cost(len(seen.values)))))

    def _smoother(self, typical: Tensor) -> NoiseRegression:
        local = self.settings.noise == "heteroscedastic"
        return NoiseRegression(self.grid, typical if local else None, self.neighbours)

    def _posterior_variance(self) -> Tensor:
        """The posterior variance [G] of the GP's function, without the noise of an observation."""
        _, sigma = self.regression
        return (sigma.square() - self.noise).clamp(min=0)

    def rescale(self, offset: float, factor: float) -> None:
        self.table.rescale(offset, factor)
        self.mean, self.sigma = self.table.mean, self.table.sigma

    def _rebuild(self, seen: Observations, generator: torch.Generator, workers: Workers, tuning_draws: int = 1) -> None:
        with self._transformed(self._affordable(seen)) as seen:
            super()._rebuild(seen, generator, workers, tuning_draws)
        level, sigma = self.regression
        self._tabulate(level, sigma.square())
        residuals = dataclasses.replace(seen, values=seen.values - self.table.level_at(seen.latent))
        self.table.fit_ar1(residuals, self._smoother(seen.latent.mean(0)))

    def _without(self, seen: Observations, generator: torch.Generator, noise_iterations: int = 0) -> Self:
        """A leave-one-out copy, refitted to the other signals' observations `seen`, wherever they have any."""
        with self._transformed(self._affordable(seen)) as seen:
            others = super()._without(seen, generator, noise_iterations)
        level, sigma = torch.where(others.covered, others.regression, self.regression)
        others._tabulate(level, sigma.square())
        others.table.ar1_variance = self.table.ar1_variance + others._posterior_variance() * others.covered
        return others

    def sample_paths(self, latent: Tensor, values: Tensor, generator: torch.Generator) -> tuple[Tensor, Tensor]:
        with self._transformed(Observations.alike(latent, values)) as seen:
            paths, noisy = super().sample_paths(latent, seen.values, generator)
        return self.table.transform.inverse(paths), self.table.transform.inverse(noisy)

    def posterior_predictive(self) -> AR1Table:
        """The posterior predictive of the profile, for a new signal: the GP's variance adds to the residuals'."""
        table = self.table.resampled(self.grid)
        table.ar1_variance = table.ar1_variance + self._posterior_variance()
        if self.covered.sum() > 1:
            low, high = self.grid[self.covered][[0, -1]]
            table.covered = (self.grid >= low) & (self.grid <= high)
        return table

    def with_spacing(self, spacing: float) -> Self:
        """A copy of the profile, not refitted, whose inducing points are `spacing` apart in latent units."""
        other = copy.deepcopy(self)
        other.spacing, other.settings = spacing, dataclasses.replace(self.settings, inducing_spacing=spacing)
        return other

    def evidence_bound(self, seen: Observations, generator: torch.Generator, tune: bool = True) -> float:
        """Titsias' bound on the log marginal likelihood of `seen` at its first draw. `tune` first fits the kernel."""
        with self._transformed(seen.first(1)) as seen:
            bound = self._bound(self._regression(seen), seen.latent, generator)
            if tune:
                self._assign(seen.values)
                maximise(bound, self.prior.parameters(), TUNING_ITERATIONS)
        with torch.no_grad():
            return float(bound())
