"""What a plain signal is compared with: a level on transformed values, and the law of the residuals about it."""

import dataclasses
from typing import Self

import torch
from torch import Tensor, nn

from sagpr.auto.transform import Transform
from sagpr.emissions.student import student_log_prob
from sagpr.learnable import maximise
from sagpr.numerics.interpolation import interpolate
from sagpr.profiles.noise import NoiseRegression
from sagpr.profiles.observations import Observations
from sagpr.profiles.table import TableProfile

# Half the degrees of freedom of the residuals, as in the paper.
TAILS = 3.0
_FITTING_DRAWS, _CORRELATION_POINTS, _SCORING_STEPS = 8, 4000, 3


class Pattern(TableProfile):
    """A table whose `mean` and `sigma` are in the values' own proportions, and whose other columns are transformed.

    A residual has a part with variance s²(z), whose correlation over a latent distance d is κ exp(-d / ℓ), and an
    independent part: the observation's known error, and the floor.

    Args:
        grid: [G], evenly spaced.
        level: [G]: the mean of the transformed values.
        variance: [G]: their variance about it.
        transform: T.
        floor: The least σ of a transformed value.

    Attributes:
        slope: [G]: that of the level.
        spread: [G]: s².
        correlation: [2]: logit κ and log ℓ.
        covered: [G]: whether anything is known there.
    """

    level: Tensor
    variance: Tensor
    slope: Tensor
    spread: Tensor
    correlation: Tensor
    covered: Tensor

    def __init__(self, grid: Tensor, level: Tensor, variance: Tensor, transform: Transform, floor: float) -> None:
        super().__init__(grid, level, variance.sqrt())
        self.transform, self.floor = transform, floor
        self.register_buffer("level", level)
        self.register_buffer("variance", variance)
        self.register_buffer("slope", level)
        self.register_buffer("spread", variance)
        self.register_buffer("correlation", grid.new_tensor([-torch.inf, 0.0]))
        self.register_buffer("covered", torch.ones_like(grid, dtype=torch.bool))
        self.set(level, variance)

    def set(self, level: Tensor, variance: Tensor) -> None:
        """Replace those two columns."""
        self.level, self.variance, self.mean = level, variance, self.transform.inverse(level)
        (self.slope,) = torch.gradient(level, spacing=float(self.grid[1] - self.grid[0]))
        self.sigma = variance.sqrt() / self.transform.slope(self.mean)

    def rescale(self, offset: float, factor: float) -> None:
        super().rescale(offset, factor)
        self.transform = self.transform.rescaled(offset, factor)

    def on(self, grid: Tensor) -> Self:
        """The same on another even grid, with the end values held beyond this one."""
        level, variance, spread, covered = self.read(grid, self.level, self.variance, self.spread, self.covered + 0.0)
        other = type(self)(grid, level, variance, self.transform, self.floor)
        other.spread, other.correlation, other.covered = spread, self.correlation, covered > 0.5
        return other

    def read(self, latent: Tensor, *columns: Tensor) -> list[Tensor]:
        """Each column [G] at `latent`."""
        return interpolate(latent, self.grid, *columns, even=True)

    def transformed(self, seen: Observations) -> Observations:
        """With the values and their errors transformed."""
        errors = self.transform.error(seen.values, seen.errors)
        return dataclasses.replace(seen, values=self.transform(seen.values), errors=errors)

    def correlation_over(self, gaps: Tensor) -> Tensor:
        """κ exp(-d / ℓ)."""
        return self.correlation[0].sigmoid() * (-gaps.clamp(max=1e30) / self.correlation[1].exp()).exp()

    def link(self, spread: Tensor, gaps: Tensor, errors: Tensor, earlier_errors: Tensor) -> tuple[Tensor, Tensor]:
        """How much of the residual before is carried over, and the variance of the rest. All is transformed."""
        correlation = self.correlation_over(gaps)
        carried = correlation * spread / (spread + earlier_errors.square() + self.floor**2)
        return carried, spread * (1 - correlation * carried) + errors.square() + self.floor**2

    def learn(self, residuals: Observations, smoother: NoiseRegression) -> None:
        """Fit κ and ℓ, and then s², by maximum likelihood. The `values` are transformed residuals [L, M]."""
        latent, values = residuals.latent[:_FITTING_DRAWS], residuals.values[:_FITTING_DRAWS]
        known = residuals.gaps, residuals.errors, residuals.errors.roll(1)
        self._learn_correlation(latent, values, known, residuals.weights)
        bins = smoother.bins(latent)
        for _ in range(_SCORING_STEPS):
            spread = self.spread.take(bins)
            carried, variance = self.link(spread, *known)
            squares = (values - carried * values.roll(1, 1)).square() / variance
            squares = squares * (2 * TAILS + 1) / (2 * TAILS + squares)
            # An observation says little of a spread that its own error hides.
            say = residuals.weights * (1 - (residuals.errors.square() + self.floor**2) / variance)
            pooled = (part.reshape(1, -1) for part in (bins, spread * squares, say / say.mean()))
            self.spread = smoother(*pooled)[0].clamp(min=(self.floor / 10) ** 2)

    def _learn_correlation(self, latent: Tensor, values: Tensor, known: tuple[Tensor, ...], weights: Tensor) -> None:
        gaps = known[0][known[0].isfinite()]
        if not len(gaps):
            return
        draws = max(1, _CORRELATION_POINTS // values.shape[1])
        values, (spread,), step = values[:draws], self.read(latent[:draws], self.spread), gaps.mean().log()
        # Evenly spaced data tell only the product of κ and exp(-d / ℓ). A weak prior keeps both in sight.
        usual = torch.stack([step * 0, step + 1, step * 0])
        start = usual if self.correlation[0].isinf() else torch.cat([self.correlation, usual[2:]])
        free = nn.Parameter(start.clone())

        def objective() -> Tensor:
            self.correlation = free[:2]
            carried, variance = self.link(spread * free[2].exp(), *known)
            fit = student_log_prob(values - carried * values.roll(1, 1), variance, TAILS, TAILS).mean(0) @ weights
            return (fit - (free - usual).square().sum() / 8) / len(weights)

        maximise(objective, [free], 12)
        self.correlation, self.spread = free[:2].detach(), self.spread * free[2].detach().exp()
