"""The paper's profile: a sparse variational GP for each draw of the alignments, moment-matched to one Gaussian."""

import copy
import dataclasses
import functools
import math
from collections.abc import Callable
from typing import Self

import gpytorch
import torch
from linear_operator.utils.errors import NanError, NotPSDError
from torch import Tensor

from sagpr.learnable import maximise
from sagpr.numerics import compiled
from sagpr.numerics.tensors import normal, seeded, uniform
from sagpr.profiles.base import Profile
from sagpr.profiles.noise import NoiseRegression
from sagpr.profiles.observations import Observations
from sagpr.profiles.outliers import outlier_probability
from sagpr.profiles.solvers.base import Prior, Solver
from sagpr.profiles.solvers.markov import MarkovSolver
from sagpr.profiles.solvers.variational import VariationalSolver
from sagpr.profiles.table import TableProfile
from sagpr.runtime.workers import Workers
from sagpr.settings import ProfileSettings

# Hyperparameters are shared by the draws, so a few draws, of at most this many points in all, settle them.
_TUNING_DRAWS, _TUNING_POINTS = 4, 50_000
TUNING_ITERATIONS = 10
# Without noise in the data, a variance that fell at once would freeze the alignments before they had met.
_FASTEST_FALL = 0.3
_BLOCK_NUMBERS = 1_000_000
# By default: inducing points for each solver, and points of the table between two of them.
_MARKOV_INDUCING, _DENSE_INDUCING, _GRID_PER_INDUCING = 400, 60, 5


def resolved(settings: ProfileSettings, kernel: object, mean: object) -> ProfileSettings:
    """`settings` with the solver that a user's `kernel` or `mean` needs, if given, and the kernel `auto` as `ou`."""
    for name, given, kind in (("kernel", kernel, gpytorch.kernels.Kernel), ("mean", mean, gpytorch.means.Mean)):
        if given is not None and not isinstance(given, kind):
            raise TypeError(f"{name} must be a gpytorch {kind.__name__} object, not {given!r}")
    if kernel is not None or mean is not None:
        if settings.solver == "markov":
            raise ValueError("the markov solver takes no kernel or mean of your own")
        settings = dataclasses.replace(settings, solver="gpytorch")
    return dataclasses.replace(settings, kernel="ou") if settings.kernel == "auto" else settings


class GaussianProcessProfile(TableProfile):
    """A profile that is rebuilt from the aligned signals, and tabulated on an even grid.

    Args:
        initial: The profile to align to in the first round. Its bounds are this profile's.
        settings: The kernel, noise model and so on.
        keep_initial: Whether the initial profile stays in place wherever no signal has data. If not, the GP
            returns to its prior there.
        kernel: Any GPyTorch kernel on the latent axis, in place of the one that `settings` names. A copy of it is
            tuned, from the values that it has, and under its priors.
        mean: Any GPyTorch mean, which is copied and tuned likewise. By default, a constant.

    Attributes:
        grid: [G]: the latent values of the table.
        mean: [G].
        sigma: [G]: the standard deviation of one observation, which includes the noise.
        noise: [G]: the noise variance Λ, averaged over the draws.
        covered: [G]: whether the signals have data there.
        regression: [2, G]: the GP's predictive mean and σ, also where `keep_initial` overrides them.
        prior: The GP's mean and kernel.
    """

    noise: Tensor
    covered: Tensor
    initial: Tensor
    regression: Tensor

    def __init__(
        self,
        initial: Profile,
        settings: ProfileSettings | None = None,
        keep_initial: bool = True,
        *,
        kernel: gpytorch.kernels.Kernel | None = None,
        mean: gpytorch.means.Mean | None = None,
    ) -> None:
        self.settings = settings = resolved(settings or ProfileSettings(), kernel, mean)
        low, high = initial.bounds
        markov = settings.kernel == "ou" and settings.solver != "gpytorch"
        self.spacing = settings.inducing_spacing or (high - low) / (_MARKOV_INDUCING if markov else _DENSE_INDUCING)
        step = settings.output_spacing or self.spacing / _GRID_PER_INDUCING
        count = max(1, math.ceil((high - low) / step - 1e-6))
        grid = low + step * torch.arange(count + 1, dtype=torch.float64, device="cpu")
        # Checkpoints hold a digest of this table, so its last bits must not depend on the compiled loops.
        with torch.no_grad(), compiled.reference():
            level, variance = initial.moments(grid.clamp(max=high))
        super().__init__(grid, level, variance.sqrt())
        self.bounds = initial.bounds
        self.solver: type[Solver] = MarkovSolver if markov else VariationalSolver
        self.keep_initial = keep_initial
        lengths = (self.spacing / 2, 10 * (high - low) + self.spacing)
        self.prior = Prior(settings.kernel if kernel is None else kernel, lengths, mean, self.bounds)
        self.register_buffer("initial", torch.stack([self.mean, self.sigma]))
        self.register_buffer("regression", self.initial.clone())
        self.register_buffer("noise", grid.new_empty(0))
        self.register_buffer("covered", torch.zeros_like(grid, dtype=torch.bool))

    def rescale(self, offset: float, factor: float) -> None:
        super().rescale(offset, factor)
        self.initial = self.initial * factor + self.initial.new_tensor([[offset], [0.0]])
        self.noise = self.noise * factor**2

    def m_step(self, latent: Tensor, values: Tensor, generator: torch.Generator, workers: Workers) -> None:
        self._rebuild(Observations.alike(latent, values), generator, workers)

    def of_others(self, latent: Tensor, values: Tensor, generator: torch.Generator) -> Self:
        """A copy rebuilt from only some of the signals, with the same hyperparameters.

        Its noise variance may not fall below this profile's, since a few signals cannot show how much signals differ.
        """
        return self._without(Observations.alike(latent, values), generator)

    def rebuild_from(self, seen: Observations, generator: torch.Generator, workers: Workers) -> None:
        """Rebuild, giving each observation the noise (Λ + error²) / weight, unless a subclass has its own `m_step`."""
        own = type(self).m_step is not GaussianProcessProfile.m_step
        (super().rebuild_from if own else self._rebuild)(seen, generator, workers)

    def rebuilt_from_others(self, seen: Observations, generator: torch.Generator) -> Self:
        own = type(self).of_others is not GaussianProcessProfile.of_others
        return super().rebuilt_from_others(seen, generator) if own else self._without(seen, generator)

    def sample_paths(self, latent: Tensor, values: Tensor, generator: torch.Generator) -> tuple[Tensor, Tensor]:
        """Posterior draws [L, G] on `grid`, one for each row of `latent` [L, M]: (without, with observation noise)."""
        regression = self._regression(Observations.alike(latent, values))
        blocks = [regression.sample(block, generator) for block in self._blocks(latent)]
        return torch.cat([block[0] for block in blocks]), torch.cat([block[1] for block in blocks])

    def _rebuild(
        self, seen: Observations, generator: torch.Generator, workers: Workers, tuning_draws: int = _TUNING_DRAWS
    ) -> None:
        values = seen.values
        few = seen.latent[: max(1, min(tuning_draws, _TUNING_POINTS // len(values)))]
        if not len(self.noise):
            # An initial table's σ may be a standard error, so outliers are judged only by a profile of our own.
            spread = values.var(correction=0).clamp(min=1e-12)
            self._assign(values)
            self.noise = (spread / 10).expand_as(self.grid).clone()
            first = self._regression(seen, outliers=False)
            self._tune(first, few, generator)
            self._match_moments(first, few, generator, Workers())
        regression = self._regression(seen)
        self._tune(regression, few, generator)
        self._match_moments(regression, seen.latent, generator, workers)

    def _assign(self, values: Tensor) -> None:
        """Start the hyperparameters from the mean and variance of the `values`."""
        # From a long length scale, the tuning can settle on calling the whole signal noise.
        length = values.new_tensor((10 if self.settings.kernel == "ou" else 2) * self.spacing)
        self.prior.assign(values.mean(), values.var(correction=0).clamp(min=1e-12), length)

    def _without(self, seen: Observations, generator: torch.Generator, noise_iterations: int = 2) -> Self:
        others = copy.deepcopy(self)
        regression = dataclasses.replace(others._regression(seen), floor=self.noise, noise_iterations=noise_iterations)
        others._match_moments(regression, seen.latent, generator, Workers())
        return others

    def _smoother(self, typical: Tensor) -> NoiseRegression:
        return NoiseRegression(self.grid, typical if self.settings.noise == "heteroscedastic" else None)

    def _regression(self, seen: Observations, outliers: bool = True) -> "_Regression":
        least = (self.settings.noise_floor**2 * seen.values.var(correction=0)).clamp(min=1e-12)
        floor = (_FASTEST_FALL * self.noise).clamp(min=least)
        # Each task brings its own draws, so these need not travel with it.
        bare = dataclasses.replace(seen, latent=seen.latent[:0].clone())
        return _Regression(self, bare, self._smoother(seen.latent.mean(0)), floor, outliers)

    def _blocks(self, latent: Tensor) -> list[Tensor]:
        """The draws `latent` [L, M], in blocks whose regressions fit in memory."""
        numbers = max(latent.shape[1], len(self.grid))
        if self.solver.dense:
            numbers *= math.ceil((self.bounds[1] - self.bounds[0]) / self.spacing)
        return [block.clone() for block in latent.split(max(1, _BLOCK_NUMBERS // numbers))]

    def _tune(self, regression: "_Regression", latent: Tensor, generator: torch.Generator) -> None:
        maximise(self._bound(regression, latent, generator), self.prior.parameters(), TUNING_ITERATIONS)

    def _bound(self, regression: "_Regression", latent: Tensor, generator: torch.Generator) -> Callable[[], Tensor]:
        """Titsias' lower bound on the log marginal likelihood, as a function of the GP's hyperparameters."""
        inducing_points, kept = regression.draw_inputs(latent, generator)
        noise = regression.observation_noise(self.noise.take(regression.noise_regression.bins(latent)))

        def bound() -> Tensor:
            try:
                solver = self.solver(self.prior, inducing_points, latent)
                return solver.condition(regression.seen.values, noise, kept).mean() + self.prior.log_hyperprior()
            except (torch.linalg.LinAlgError, NotPSDError, NanError):
                return latent.new_tensor(-1e12)  # A line search may try a variance so large that rounding rules.

        return bound

    def _match_moments(
        self, regression: "_Regression", latent: Tensor, generator: torch.Generator, workers: Workers
    ) -> None:
        """Set `mean` and `sigma` to those of the mixture of the GP's posterior predictives, one for each draw."""
        seed = float(uniform(generator))
        blocks = enumerate(self._blocks(latent))
        tasks = [functools.partial(regression.sums, block, (seed, index)) for index, block in blocks]
        mean, square, variance, self.noise = torch.stack(workers.map(tasks)).sum(0) / len(latent)
        # The noise is counted once: the paper's formula adds it to a variance that already holds it.
        sigma = (variance + self.noise + (square - mean.square()).clamp(min=0)).sqrt()
        low, high = latent.amin(1).median() - self.spacing, latent.amax(1).median() + self.spacing
        known = variance < (self.prior.variance / 4).clamp(min=self.noise)
        self.covered = (self.grid >= low) & (self.grid <= high) & known
        self.regression = torch.stack([mean, sigma])
        self.mean, self.sigma = torch.where(self.covered | (not self.keep_initial), self.regression, self.initial)


@dataclasses.dataclass(frozen=True)
class _Regression:
    """The sparse GP regression of each draw in one rebuild: its outliers, inducing points, noise and posterior."""

    profile: GaussianProcessProfile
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
        """Draw (evenly spaced inducing points [L, M] at a random offset, a mask [L, N] of the inliers)."""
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
