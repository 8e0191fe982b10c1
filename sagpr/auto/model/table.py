"""A tabulated profile of transformed values T(y), with the AR(1) law of their residuals. Its level is their mean."""

import dataclasses

import torch
from torch import Tensor, nn

from sagpr.auto.model.transform import AsinhTransform, random_walk_log_prob
from sagpr.emissions.student import student_log_prob
from sagpr.learnable import maximise
from sagpr.numerics.interpolation import interpolate
from sagpr.numerics.tensors import as_float64
from sagpr.profiles.noise import NoiseRegression
from sagpr.profiles.observations import Observations
from sagpr.profiles.table import TableProfile

# Half the degrees of freedom of the Student-t residuals, as in the paper.
STUDENT_A = 3.0
_FITTING_DRAWS, _CORRELATION_POINTS, _SCORING_STEPS = 8, 4000, 3
_INDEPENDENT = (-torch.inf, 0.0)


class AR1Profile(TableProfile):
    """A tabulated profile of the values themselves, which holds the `table` of their transform and AR(1) residuals."""

    table: "AR1Table"

    def _residual_model(self) -> "AR1Table":
        return self.table


class AR1Table(TableProfile):
    """A tabulated profile of the transformed values T(y), with the parameters of their AR(1) residuals about it.

    A residual has a part with variance s²(z), whose correlation over a latent distance d is κ exp(-d / ℓ), and an
    independent part: the observation's known error, and `floor`. The inherited `mean` and `sigma` are of y itself.

    Args:
        grid: [G], evenly spaced.
        level: [G]: the mean of the transformed values.
        variance: [G]: their marginal variance about it.
        transform: The variance-stabilising transform T.
        floor: The least σ of a transformed value.

    Attributes:
        slope: [G]: the derivative of the level.
        ar1_variance: [G]: s².
        raw_correlation: [2]: logit κ and log ℓ. Residuals are independent, with κ = 0, until these are fitted.
        covered: [G]: whether any signal has data there.
    """

    level: Tensor
    variance: Tensor
    slope: Tensor
    ar1_variance: Tensor
    raw_correlation: Tensor
    covered: Tensor

    def __init__(self, grid: Tensor, level: Tensor, variance: Tensor, transform: AsinhTransform, floor: float) -> None:
        super().__init__(grid, level, variance.sqrt())
        self.transform, self.floor = transform, floor
        for column in ("level", "variance", "slope", "ar1_variance"):
            self.register_buffer(column, variance)
        self.register_buffer("raw_correlation", grid.new_tensor(_INDEPENDENT))
        self.register_buffer("covered", torch.ones_like(grid, dtype=torch.bool))
        self.set(level, variance)

    def _residual_model(self) -> "AR1Table":
        return self

    @property
    def independent(self) -> bool:
        """Whether the residuals have no correlation, so that κ is 0."""
        return bool(self.raw_correlation.isinf().any())

    def set(self, level: Tensor, variance: Tensor) -> None:
        """Replace the mean and the variance of the transformed values, and update the columns that follow from them."""
        self.level, self.variance, self.mean = level, variance, self.transform.inverse(level)
        (self.slope,) = torch.gradient(level, spacing=float(self.grid[1] - self.grid[0]))
        self.sigma = variance.sqrt() / self.transform.slope(self.mean)

    def rescale(self, offset: float, factor: float) -> None:
        super().rescale(offset, factor)
        self.transform = self.transform.rescaled(offset, factor)

    def resampled(self, grid: Tensor) -> "AR1Table":
        """A copy of the table on another even grid, with the end values held beyond this one."""
        level, variance, ar1_variance = self.read(grid, self.level, self.variance, self.ar1_variance)
        other = AR1Table(grid, level, variance, self.transform, self.floor)
        other.ar1_variance, other.raw_correlation, other.covered = ar1_variance, self.raw_correlation, self.covers(grid)
        return other

    def read(self, latent: Tensor, *columns: Tensor) -> list[Tensor]:
        """Interpolate each of the table's `columns` [G] at `latent`."""
        return interpolate(latent, self.grid, *columns, even=True)

    def level_at(self, latent: Tensor) -> Tensor:
        """The mean of the transformed values at each `latent` value."""
        return self.read(latent, self.level)[0]

    def covers(self, latent: Tensor) -> Tensor:
        """Whether any signal has data at each `latent` value."""
        return self.read(latent, self.covered + 0.0)[0] > 0.5

    def residuals(self, values: Tensor, latent: Tensor) -> Tensor:
        """The transformed `values` [M], less their mean at `latent` [..., M]."""
        return self.transform(values) - self.level_at(latent)

    def log_jacobian(self, values: Tensor) -> Tensor:
        """log T′(y) at each of the `values` y."""
        return self.transform.slope(values).log()

    def band(self, latent: Tensor, scores: Tensor) -> Tensor:
        """[K, G]: the values y at `latent` [G] for which T(y) lies `scores` [K, 1] times its σ above its mean."""
        level, variance = self.read(latent, self.level, self.variance)
        return self.transform.inverse(level + scores * variance.sqrt())

    def null_log_prob(self, values: Tensor) -> Tensor:
        """[M]: the log density of a channel's `values` [M], transformed, under the null model: a random walk."""
        return as_float64(random_walk_log_prob(self.transform(values.detach()).cpu().numpy())).to(values.device)

    def ar1_terms(
        self, values: Tensor, errors: Tensor, gaps: Tensor | None, rows: Tensor, latent: Tensor, width: float | Tensor
    ) -> tuple[Tensor, Tensor, Tensor]:
        """The residual, AR(1) coefficient and innovation variance of some `rows` [m], in cells at `latent` [..., m].

        `values`, their known `errors` and the latent `gaps` before them are [M]. Without `gaps`, the law is marginal.
        """
        errors, column = self.transform.error(values, errors), self.variance if gaps is None else self.ar1_variance
        level, slope, variance = self.read(latent, self.level, self.slope, column)
        gaps = torch.full_like(values[rows], torch.inf) if gaps is None else gaps[rows]
        coefficient, variance = self.ar1_step(variance, gaps, errors[rows], errors[rows - 1])
        variance = variance + (1 + coefficient.square()) * (slope * width).square() / 12
        residual = self.transform(values[rows]) - level
        if self.covered.all():
            return residual, coefficient, variance
        # Where it is not covered, the residual is 0, with the variance under which that has the null model's density.
        peak = student_log_prob(level.new_zeros(()), level.new_ones(()), STUDENT_A, STUDENT_A)
        covered, null_variance = self.covers(latent), (2 * (peak - self.null_log_prob(values)[rows])).exp()
        return residual * covered, coefficient * covered, torch.where(covered, variance, null_variance)

    def transformed(self, seen: Observations) -> Observations:
        """The observations with their values and their errors transformed."""
        errors = self.transform.error(seen.values, seen.errors)
        return dataclasses.replace(seen, values=self.transform(seen.values), errors=errors)

    def correlation_over(self, gaps: Tensor) -> Tensor:
        """The correlation κ exp(-d / ℓ) of two residuals that are the latent distances `gaps` apart."""
        logit_kappa, log_length = self.raw_correlation
        return logit_kappa.sigmoid() * (-gaps.clamp(max=1e30) / log_length.exp()).exp()

    def ar1_step(self, variance: Tensor, gaps: Tensor, errors: Tensor, errors_before: Tensor) -> tuple[Tensor, Tensor]:
        """The AR(1) coefficient and innovation variance, from s², latent `gaps`, and two neighbours' errors in T(y)."""
        correlation = self.correlation_over(gaps)
        coefficient = correlation * variance / (variance + errors_before.square() + self.floor**2)
        return coefficient, variance * (1 - correlation * coefficient) + errors.square() + self.floor**2

    def fit_ar1(self, residuals: Observations, regression: NoiseRegression) -> None:
        """Fit κ and ℓ, and then s²(z), by maximum likelihood. `residuals.values` are transformed residuals [L, M]."""
        self._fit_correlation(residuals)
        bins, values = regression.bins(residuals.latent[:_FITTING_DRAWS]), residuals.values[:_FITTING_DRAWS]
        for _ in range(_SCORING_STEPS):
            current = self.ar1_variance.take(bins)
            coefficient, variance = self.ar1_step(current, residuals.gaps, residuals.errors, residuals.errors.roll(1))
            squares = (values - coefficient * values.roll(1, 1)).square() / variance
            squares = squares * (2 * STUDENT_A + 1) / (2 * STUDENT_A + squares)
            # An observation tells little of a variance that its own error hides.
            weights = residuals.weights * (1 - (residuals.errors.square() + self.floor**2) / variance)
            pooled = (part.reshape(1, -1) for part in (bins, current * squares, weights / weights.mean()))
            self.ar1_variance = regression(*pooled)[0].clamp(min=(self.floor / 10) ** 2)

    def _fit_correlation(self, residuals: Observations) -> None:
        """Maximise the residuals' posterior density over logit κ, log ℓ, and the log of a factor on s²(z)."""
        if not len(gaps := residuals.gaps[residuals.gaps.isfinite()]):
            self.raw_correlation = gaps.new_tensor(_INDEPENDENT)
            return
        draws = min(_FITTING_DRAWS, max(1, _CORRELATION_POINTS // len(residuals.gaps)))
        values, (current,) = residuals.values[:draws], self.read(residuals.latent[:draws], self.ar1_variance)
        neighbours = residuals.gaps, residuals.errors, residuals.errors.roll(1)
        # Evenly spaced data tell only the product of κ and exp(-d / ℓ). A weak prior, of σ 2, keeps both identified.
        prior_mean = gaps.new_tensor([0.0, float(gaps.mean().log()) + 1, 0.0])
        raw = nn.Parameter(prior_mean.clone() if self.independent else nn.functional.pad(self.raw_correlation, (0, 1)))

        def objective() -> Tensor:
            self.raw_correlation, log_factor = raw[:-1], raw[-1]
            coefficient, variance = self.ar1_step(current * log_factor.exp(), *neighbours)
            fit = student_log_prob(values - coefficient * values.roll(1, 1), variance, STUDENT_A, STUDENT_A).mean(0)
            return (fit @ residuals.weights - (raw - prior_mean).square().sum() / 8) / len(fit)

        maximise(objective, [raw], iterations=12)
        self.raw_correlation, self.ar1_variance = raw[:-1].detach(), self.ar1_variance * raw[-1].detach().exp()
