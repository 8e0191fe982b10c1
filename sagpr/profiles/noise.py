"""The observation variance Λ(z): a Nadaraya-Watson regression of squared residuals, in linear time."""

import torch
from torch import Tensor
from torch.nn.functional import pad

from sagpr.numerics.interpolation import columns_at

# Each bandwidth holds this share of the points, within these counts.
_SHARE, _FEWEST, _MOST = 0.05, 20, 500


class NoiseRegression:
    """Smooths squared residuals onto an even grid, with a triangular kernel of nearest-neighbour bandwidth.

    Args:
        grid: [G], evenly spaced.
        typical: [N]: the observations' mean latent values, which set the bandwidths. None gives a constant variance.
        count: How many points each bandwidth holds. By default 5% of them, but from 20 to 500.
    """

    def __init__(self, grid: Tensor, typical: Tensor | None, count: int | None = None) -> None:
        self._start, self._step, self._size = float(grid[0]), float(grid[-1] - grid[0]) / (len(grid) - 1), len(grid)
        self._reach = None
        if typical is not None:
            points = typical.sort().values
            count = min(len(points), count or max(_FEWEST, min(_MOST, round(_SHARE * len(points)))))
            # The nearest `count` points are a run of the sorted ones: the run whose middle is nearest.
            low, high = points[: len(points) - count + 1], points[count - 1 :]
            after = torch.searchsorted((low + high) / 2, grid).clamp_(max=len(low) - 1)
            runs = torch.stack([(after - 1).clamp_(min=0), after])
            radius = torch.maximum(grid - low[runs], high[runs] - grid).amin(0)
            # A triangle √6 times as wide has the variance of a Gaussian kernel with that radius as its σ.
            self._reach = (radius * 6**0.5 / self._step).ceil().long().clamp_(2, self._size)

    def bins(self, latent: Tensor) -> Tensor:
        """The index of the grid point nearest to each latent value."""
        return ((latent - self._start) / self._step).round_().long().clamp_(0, self._size - 1)

    def __call__(self, bins: Tensor, squares: Tensor, kept: Tensor) -> Tensor:
        """The noise variance Λ [L, G], from squared residuals [L, N] at the grid indices `bins`, weighted by `kept`."""
        weights = kept.double()
        overall = (squares * weights).sum(1, keepdim=True) / weights.sum(1, keepdim=True).clamp(min=1)
        if self._reach is None:
            return overall.expand(-1, self._size)
        # A little of the overall mean stands in wherever a draw has no point within reach.
        total, count = self._smooth(bins, squares * weights), self._smooth(bins, weights)
        return (total + 0.01 * overall) / (count + 0.01)

    def _smooth(self, bins: Tensor, values: Tensor) -> Tensor:
        """[L, G]: triangular kernel sums of `values`, in O(G) as second differences of a double cumulative sum."""
        assert self._reach is not None
        binned = values.new_zeros(len(values), self._size).scatter_add_(1, bins, values)
        once = binned.cumsum(1)
        twice = pad(once.cumsum(1), (1, 0))
        centre = torch.arange(self._size, device=bins.device)
        after = centre + self._reach
        beyond = columns_at(twice, after.clamp(max=self._size))
        beyond.addcmul_(once[:, -1:], (after - self._size).clamp_(min=0))
        before = columns_at(twice, (centre - self._reach).clamp_(min=0))
        return beyond.sub_(twice[:, :-1], alpha=2).add_(before).div_(self._reach).clamp_(min=0)
