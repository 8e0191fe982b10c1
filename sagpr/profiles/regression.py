"""One sparse GP regression for each draw of the alignments."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import torch
from torch import Tensor

from sagpr.numerics.tensors import normal, seeded, uniform
from sagpr.profiles.noise import NoiseRegression
from sagpr.profiles.observations import Observations
from sagpr.profiles.outliers import outlier_probability
from sagpr.profiles.solvers.base import Solver

if TYPE_CHECKING:
    from sagpr.profiles.gaussian_process import GaussianProcessProfile


@dataclass(frozen=True)
class Regression:
    """The work on each draw in one rebuild: its outliers, inducing points, noise and posterior."""

    profile: "GaussianProcessProfile"
    seen: Observations
    smoother: NoiseRegression
    floor: Tensor
    outliers: bool
    noise_iterations: int = 2

    def of_each(self, noise: Tensor) -> Tensor:
        """The noise [L, N] that each observation counts as having, where the profile's is `noise` [L, N]."""
        return (noise + self.seen.errors.square()) / self.seen.weights.clamp(min=1e-12)

    @torch.no_grad()
    def draw_inputs(self, latent: Tensor, generator: torch.Generator) -> tuple[Tensor, Tensor]:
        """Evenly spaced inducing points [L, M] at a random offset, and which observations [L, N] are not outliers."""
        profile, settings = self.profile, self.profile.settings
        count = math.ceil((profile.bounds[1] - profile.bounds[0]) / profile.spacing) + 2
        places = torch.arange(count, device=latent.device) - uniform(generator, len(latent), 1)
        mean, variance = profile.moments(latent)
        prior = settings.outlier_prior if self.outliers else 0.0
        residuals = (self.seen.values - mean) / (variance + self.seen.errors.square()).sqrt()
        chance = outlier_probability(residuals, prior, settings.outlier_offset).masked_fill(self.seen.weights == 0, 1)
        return profile.bounds[0] + profile.spacing * places, uniform(generator, *latent.shape) >= chance

    def _solve(self, latent: Tensor, generator: torch.Generator) -> tuple[Solver, Tensor]:
        inducing_points, kept = self.draw_inputs(latent, generator)
        solver = self.profile.solver(self.profile.prior, inducing_points, latent)
        bins, noise = self.smoother.bins(latent), self.profile.noise.expand(len(latent), -1)
        values, known = self.seen.values, self.seen.errors.square()
        for _ in range(self.noise_iterations):
            local = noise.gather(1, bins)
            solver.take_in(values, self.of_each(local), kept)
            mean, variance = solver.predict(latent)
            # Fisher scoring: an observation says little of a noise that its own error hides.
            say = self.seen.weights * (local / (local + known)).square()
            squares = (values - mean).square() + variance - known
            noise = self.smoother(bins, squares, kept * say / say.mean()).clamp(min=self.floor)
        solver.take_in(values, self.of_each(noise.gather(1, bins)), kept)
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
