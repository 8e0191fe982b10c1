"""One sparse GP regression for each draw of the alignments."""

import math
from dataclasses import dataclass
from typing import Protocol

import torch
from torch import Tensor

from sagpr.numerics.tensors import normal, seeded, uniform
from sagpr.profiles.noise import NoiseRegression
from sagpr.profiles.observations import Observations
from sagpr.profiles.outliers import outlier_probability
from sagpr.profiles.solvers.base import Prior, Solver
from sagpr.settings import ProfileSettings


class SparseGP(Protocol):
    """The parts of a `GaussianProcessProfile` that its regressions read."""

    settings: ProfileSettings
    bounds: tuple[float, float]
    spacing: float
    solver: type[Solver]
    prior: Prior
    grid: Tensor
    noise: Tensor

    def moments(self, latent: Tensor) -> tuple[Tensor, Tensor]: ...


@dataclass(frozen=True)
class Regression:
    """The sparse GP regression of each draw in one rebuild: its outliers, inducing points, noise and posterior."""

    profile: SparseGP
    seen: Observations
    noise_regression: NoiseRegression
    floor: Tensor
    outliers: bool
    noise_iterations: int = 2

    def observation_noise(self, noise: Tensor) -> Tensor:
        """[L, N]: each observation's noise variance, (Λ + its known error²) / its weight, where Λ is `noise`."""
        return (noise + self.seen.errors.square()) / self.seen.weights.clamp(min=1e-12)

    @torch.no_grad()
    def draw_inputs(self, latent: Tensor, generator: torch.Generator) -> tuple[Tensor, Tensor]:
        """Draw evenly spaced inducing points [L, M] at a random offset, and which observations [L, N] are inliers."""
        profile, settings = self.profile, self.profile.settings
        count = math.ceil((profile.bounds[1] - profile.bounds[0]) / profile.spacing) + 2
        places = torch.arange(count, device=latent.device) - uniform(generator, len(latent), 1)
        mean, variance = profile.moments(latent)
        prior = settings.outlier_prior if self.outliers else 0.0
        residuals = (self.seen.values - mean) / (variance + self.seen.errors.square()).sqrt()
        chance = outlier_probability(residuals, prior, settings.outlier_offset).masked_fill(self.seen.weights == 0, 1)
        return profile.bounds[0] + profile.spacing * places, uniform(generator, *latent.shape) >= chance

    def _solve(self, latent: Tensor, generator: torch.Generator) -> tuple[Solver, Tensor]:
        """Alternate between each draw's posterior and its noise Λ. Returns the conditioned solver, and Λ [L, G]."""
        inducing_points, kept = self.draw_inputs(latent, generator)
        solver = self.profile.solver(self.profile.prior, inducing_points, latent)
        bins, noise = self.noise_regression.bins(latent), self.profile.noise.expand(len(latent), -1)
        values, known = self.seen.values, self.seen.errors.square()
        for _ in range(self.noise_iterations):
            local = noise.gather(1, bins)
            solver.condition_only(values, self.observation_noise(local), kept)
            mean, variance = solver.predict(latent)
            # Fisher scoring: an observation says little of a noise that its own error hides.
            information = self.seen.weights * (local / (local + known)).square()
            squares = (values - mean).square() + variance - known
            noise = self.noise_regression(bins, squares, kept * information / information.mean()).clamp(min=self.floor)
        solver.condition_only(values, self.observation_noise(noise.gather(1, bins)), kept)
        return solver, noise

    @torch.no_grad()
    def sums(self, latent: Tensor, keys: tuple[object, ...]) -> Tensor:
        """[4, G]: sums over these draws of the posterior mean, its square, the posterior variance and the noise."""
        solver, noise = self._solve(latent, seeded(*keys, device=latent.device))
        mean, variance = solver.predict(self.profile.grid.expand(len(latent), -1))
        return torch.stack([mean.sum(0), mean.square().sum(0), variance.sum(0), noise.sum(0)])

    @torch.no_grad()
    def sample(self, latent: Tensor, generator: torch.Generator) -> tuple[Tensor, Tensor]:
        solver, noise = self._solve(latent, generator)
        paths = solver.sample(self.profile.grid.expand(len(latent), -1), generator)
        return paths, paths + noise.sqrt() * normal(generator, *paths.shape)
