"""The paper's profile: a sparse variational GP for each draw of the alignments, moment-matched to one Gaussian."""

import copy
import dataclasses
import functools
import math
from dataclasses import dataclass
from typing import Self

import torch
from torch import Tensor

from sagpr.learnable import maximise
from sagpr.profiles.base import Profile
from sagpr.profiles.noise import NoiseRegression
from sagpr.profiles.outliers import outlier_probability
from sagpr.profiles.solvers.base import Prior, Solver
from sagpr.profiles.solvers.markov import MarkovSolver
from sagpr.profiles.solvers.variational import VariationalSolver
from sagpr.profiles.table import TableProfile
from sagpr.settings import ProfileSettings
from sagpr.tensors import normal, seeded, uniform
from sagpr.workers import Workers

# Hyperparameters are shared by the draws, so a few draws, of at most this many points in all, settle them.
_TUNING_DRAWS, _TUNING_POINTS = 4, 50_000
_NOISE_ITERATIONS = 2
# Without noise in the data, a variance that fell at once would freeze the alignments before they had met.
_FASTEST_FALL = 0.3
_BLOCK_NUMBERS = 1_000_000


class GaussianProcessProfile(TableProfile):
    """A profile that is rebuilt from the aligned signals, and tabulated on an even grid.

    Args:
        initial: The profile to align to in the first round. Its bounds are this profile's.
        settings: The kernel, noise model and so on.
        keep_initial: Whether the initial profile stays in place wherever no signal has data. If not, the GP
            returns to its prior there.

    Attributes:
        grid: [G]: the latent values of the table.
        mean: [G].
        sigma: [G]: the standard deviation of one observation, which includes the noise.
        noise: [G]: the noise variance Λ, averaged over the draws.
        covered: [G]: whether the signals have data there.
        regression: [2, G]: the GP's own mean and sigma, covered or not.
        prior: The GP's mean and kernel.
    """

    noise: Tensor
    covered: Tensor
    initial: Tensor
    regression: Tensor

    def __init__(self, initial: Profile, settings: ProfileSettings | None = None, keep_initial: bool = True) -> None:
        self.settings = settings = settings or ProfileSettings()
        low, high = initial.bounds
        markov = settings.kernel == "ou" and settings.solver != "gpytorch"
        self.spacing = settings.inducing_spacing or (high - low) / (400 if markov else 60)
        step = settings.output_spacing or self.spacing / 5
        count = max(1, math.ceil((high - low) / step - 1e-6))
        grid = low + step * torch.arange(count + 1, dtype=torch.float64, device="cpu")
        with torch.no_grad():
            mean, variance = initial.moments(grid.clamp(max=high))
        super().__init__(grid, mean, variance.sqrt())
        self.bounds = initial.bounds
        self.solver: type[Solver] = MarkovSolver if markov else VariationalSolver
        self.keep_initial = keep_initial
        self.prior = Prior(settings.kernel, (self.spacing / 2, 10 * (high - low) + self.spacing))
        self.register_buffer("initial", torch.stack([self.mean, self.sigma]))
        self.register_buffer("regression", self.initial.clone())
        self.register_buffer("noise", grid.new_empty(0))
        self.register_buffer("covered", torch.zeros_like(grid, dtype=torch.bool))

    def rescale(self, offset: float, factor: float) -> None:
        super().rescale(offset, factor)
        self.initial = self.initial * factor + self.initial.new_tensor([[offset], [0.0]])
        self.noise = self.noise * factor**2

    def m_step(self, latent: Tensor, values: Tensor, generator: torch.Generator, workers: Workers) -> None:
        few = latent[: max(1, min(_TUNING_DRAWS, _TUNING_POINTS // len(values)))]
        if not len(self.noise):
            # An initial table's σ may be a standard error, so outliers are judged only by a profile of our own.
            spread = values.var(correction=0).clamp(min=1e-12)
            self.prior.assign(
                values.mean(), spread, values.new_tensor((10 if self.settings.kernel == "ou" else 2) * self.spacing)
            )
            self.noise = (spread / 10).expand_as(self.grid).clone()
            first = self._regression(latent, values, outliers=False)
            self._tune(first, few, generator)
            self._match_moments(first, few, generator, Workers())
        regression = self._regression(latent, values)
        self._tune(regression, few, generator)
        self._match_moments(regression, latent, generator, workers)

    def of_others(self, latent: Tensor, values: Tensor, generator: torch.Generator) -> Self:
        """The hyperparameters are kept, and the noise may not fall: few signals cannot show how signals differ."""
        others = copy.deepcopy(self)
        regression = dataclasses.replace(others._regression(latent, values), floor=self.noise)
        others._match_moments(regression, latent, generator, Workers())
        return others

    def sample_paths(self, latent: Tensor, values: Tensor, generator: torch.Generator) -> tuple[Tensor, Tensor]:
        """One path [L, G] of the function for each draw of `latent` [L, M], and the same with observation noise."""
        regression = self._regression(latent, values)
        blocks = [regression.sample(block, generator) for block in self._blocks(latent)]
        return torch.cat([block[0] for block in blocks]), torch.cat([block[1] for block in blocks])

    def _regression(self, latent: Tensor, values: Tensor, outliers: bool = True) -> "_Regression":
        typical = latent.mean(0) if self.settings.noise == "heteroscedastic" else None
        least = (self.settings.noise_floor**2 * values.var(correction=0)).clamp(min=1e-12)
        floor = (_FASTEST_FALL * self.noise).clamp(min=least)
        return _Regression(self, values, NoiseRegression(self.grid, typical), floor, outliers)

    def _blocks(self, latent: Tensor) -> list[Tensor]:
        numbers = max(latent.shape[1], len(self.grid))
        if self.solver is VariationalSolver:
            numbers *= math.ceil((self.bounds[1] - self.bounds[0]) / self.spacing)
        return [block.clone() for block in latent.split(max(1, _BLOCK_NUMBERS // numbers))]

    def _tune(self, regression: "_Regression", latent: Tensor, generator: torch.Generator) -> None:
        """Maximise the bound over the GP's mean, variance and length scale."""
        inducing_points, kept = regression.draw_inputs(latent, generator)
        noise = self.noise.take(regression.smoother.bins(latent))

        def bound() -> Tensor:
            return self.solver(self.prior, inducing_points, latent).condition(regression.values, noise, kept).mean()

        maximise(bound, self.prior.parameters(), iterations=10)

    def _match_moments(
        self, regression: "_Regression", latent: Tensor, generator: torch.Generator, workers: Workers
    ) -> None:
        seed = float(uniform(generator))
        tasks = [
            functools.partial(regression.sums, block, (seed, index)) for index, block in enumerate(self._blocks(latent))
        ]
        mean, square, variance, self.noise = torch.stack(workers.map(tasks)).sum(0) / len(latent)
        # The noise is counted once: the paper's formula adds it to a variance that already holds it.
        sigma = (variance + self.noise + (square - mean.square()).clamp(min=0)).sqrt()
        low, high = latent.amin(1).median() - self.spacing, latent.amax(1).median() + self.spacing
        known = variance < (self.prior.variance / 4).clamp(min=self.noise)
        self.covered = (self.grid >= low) & (self.grid <= high) & known
        self.regression = torch.stack([mean, sigma])
        self.mean, self.sigma = torch.where(self.covered | (not self.keep_initial), self.regression, self.initial)


@dataclass(frozen=True)
class _Regression:
    """The work on each draw in one rebuild: its outliers, inducing points, noise and posterior."""

    profile: GaussianProcessProfile
    values: Tensor
    smoother: NoiseRegression
    floor: Tensor
    outliers: bool

    @torch.no_grad()
    def draw_inputs(self, latent: Tensor, generator: torch.Generator) -> tuple[Tensor, Tensor]:
        """Evenly spaced inducing points [L, M] at a random offset, and which observations [L, N] are not outliers."""
        profile, settings = self.profile, self.profile.settings
        count = math.ceil((profile.bounds[1] - profile.bounds[0]) / profile.spacing) + 2
        places = torch.arange(count, device=latent.device) - uniform(generator, len(latent), 1)
        mean, variance = profile.moments(latent)
        prior = settings.outlier_prior if self.outliers else 0.0
        chance = outlier_probability((self.values - mean) / variance.sqrt(), prior, settings.outlier_offset)
        return profile.bounds[0] + profile.spacing * places, uniform(generator, *latent.shape) >= chance

    def _solve(self, latent: Tensor, generator: torch.Generator) -> tuple[Solver, Tensor]:
        inducing_points, kept = self.draw_inputs(latent, generator)
        solver = self.profile.solver(self.profile.prior, inducing_points, latent)
        bins, noise = self.smoother.bins(latent), self.profile.noise.expand(len(latent), -1)
        for _ in range(_NOISE_ITERATIONS):
            solver.condition(self.values, noise.gather(1, bins), kept)
            mean, variance = solver.predict(latent)
            noise = self.smoother(bins, (self.values - mean).square() + variance, kept).clamp(min=self.floor)
        solver.condition(self.values, noise.gather(1, bins), kept)
        return solver, noise

    @torch.no_grad()
    def sums(self, latent: Tensor, keys: tuple[object, ...]) -> Tensor:
        """[4, G]: the sums over these draws of the mean, its square, the function's variance and the noise."""
        solver, noise = self._solve(latent, seeded(*keys, device=latent.device))
        mean, variance = solver.predict(self.profile.grid.expand(len(latent), -1))
        return torch.stack([mean.sum(0), mean.square().sum(0), variance.sum(0), noise.sum(0)])

    @torch.no_grad()
    def sample(self, latent: Tensor, generator: torch.Generator) -> tuple[Tensor, Tensor]:
        solver, noise = self._solve(latent, generator)
        paths = solver.sample(self.profile.grid.expand(len(latent), -1), generator)
        return paths, paths + noise.sqrt() * normal(generator, *paths.shape)
