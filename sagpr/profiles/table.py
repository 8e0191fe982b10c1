"""A profile given as a table."""

from torch import Tensor

from sagpr.numerics.interpolation import interpolate
from sagpr.numerics.tensors import Values, as_float64
from sagpr.profiles.base import Profile


class TableProfile(Profile):
    """A fixed mean and standard deviation at increasing latent values, read between them linearly.

    Args:
        latent: [G], increasing. Its ends are the profile's bounds.
        mean: [G], or one value.
        sigma: [G], or one value; above 0.
    """

    grid: Tensor
    mean: Tensor
    sigma: Tensor

    def __init__(self, latent: Values, mean: Values, sigma: Values) -> None:
        grid = as_float64(latent)
        gaps = grid.diff()
        if grid.ndim != 1 or not len(gaps) or not (gaps > 0).all() or not (as_float64(sigma) > 0).all():
            raise ValueError("a table needs two or more increasing latent values, and sigma above 0")
        super().__init__((grid[0].item(), grid[-1].item()))
        self.register_buffer("grid", grid)
        self.register_buffer("mean", as_float64(mean).expand_as(grid).clone())
        self.register_buffer("sigma", as_float64(sigma).expand_as(grid).clone())
        self._even = bool(gaps.max() - gaps.min() < 1e-9 * gaps.mean())

    def moments(self, latent: Tensor) -> tuple[Tensor, Tensor]:
        mean, sigma = interpolate(latent, self.grid, self.mean, self.sigma, even=self._even)
        return mean, sigma.square()

    def tabulation_grid(self, points: int) -> Tensor:
        """The table's own `grid`, whatever the number of `points`."""
        return self.grid

    def rescale(self, offset: float, factor: float) -> None:
        self.mean, self.sigma = self.mean * factor + offset, self.sigma * factor
