"""The Markov solver, for the Ornstein-Uhlenbeck kernel, at a cost of O(N + M) a draw.

The process is Markov, so a value depends on its two neighbouring inducing points alone, and both the prior and the
posterior precision of the inducing values are tridiagonal.
"""

import math
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from sagpr.numerics.interpolation import interval_indices
from sagpr.numerics.tensors import normal
from sagpr.profiles.solvers import tridiagonal
from sagpr.profiles.solvers.base import Prior, Solver


class _Loadings(NamedTuple):
    """The prior of f(z) given the inducing values u: mean left × u[cell] + right × u[cell + 1], and `variance`."""

    cell: Tensor
    left: Tensor
    right: Tensor
    variance: Tensor

    def blend(self, inducing_values: Tensor) -> Tensor:
        before, after = inducing_values.gather(1, self.cell), inducing_values[:, 1:].gather(1, self.cell)
        return self.left * before + self.right * after


class MarkovSolver(Solver):
    """Titsias' bound and posterior for the Ornstein-Uhlenbeck kernel, in linear time."""

    dense = False

    def __init__(self, prior: Prior, inducing_points: Tensor, latent: Tensor) -> None:
        super().__init__(prior, inducing_points, latent)
        # Two more nodes, too far off to matter, give points beyond the ends two neighbours as well.
        extent = float(inducing_points.diff().sum(1).max())
        far = 100 * prior.length.item() + float(latent.max() - latent.min()) + extent
        self._nodes = torch.cat([inducing_points[:, :1] - far, inducing_points, inducing_points[:, -1:] + far], 1)
        self._data = self._loadings(latent)

    def _loadings(self, latent: Tensor) -> _Loadings:
        cell = interval_indices(latent, self._nodes)
        left = ((self._nodes.gather(1, cell) - latent) / self.prior.length).exp()
        right = ((latent - self._nodes[:, 1:].gather(1, cell)) / self.prior.length).exp()
        free_left, free_right, free = 1 - left.square(), 1 - right.square(), 1 - (left * right).square()
        share = free_left / free
        return _Loadings(cell, left * free_right / free, right * share, self.prior.variance * share * free_right)

    def condition(self, values: Tensor, noise: Tensor, kept: Tensor) -> Tensor:
        decay = -self._nodes.diff() / self.prior.length
        innovation = -self.prior.variance * (2 * decay).expm1()
        off_diagonal = decay.exp() / innovation
        own = torch.cat([self.prior.variance.expand(len(decay), 1), innovation], 1)

        def total(per_point: Tensor) -> Tensor:
            return torch.zeros_like(decay).scatter_add(1, self._data.cell, per_point)

        precision, residual = kept / noise, values - self.prior.mean.constant
        left, right = self._data.left * precision, self._data.right * precision
        diagonal = 1 / own + pad(off_diagonal * decay.exp() + total(left * self._data.left), (0, 1))
        diagonal = diagonal + pad(total(right * self._data.right), (1, 0))
        upper = pad(total(left * self._data.right) - off_diagonal, (0, 1))
        information = pad(total(left * residual), (0, 1)) + pad(total(right * residual), (1, 0))
        self._system = diagonal, upper, information
        self._posterior = tridiagonal.solve(*self._system)
        misfit = (precision * (residual.square() + self._data.variance) + kept * (2 * math.pi * noise).log()).sum(1)
        return ((information * self._posterior.mean).sum(1) - misfit - self._posterior.log_det - own.log().sum(1)) / 2

    def predict(self, latent: Tensor) -> tuple[Tensor, Tensor]:
        at, posterior = self._data if latent is self.latent else self._loadings(latent), self._posterior
        across = 2 * at.right * posterior.covariance.gather(1, at.cell)
        variance = at.left * (at.left * posterior.variance.gather(1, at.cell) + across)
        variance = variance + at.right.square() * posterior.variance[:, 1:].gather(1, at.cell) + at.variance
        return self.prior.mean.constant + at.blend(posterior.mean), variance

    def sample(self, latent: Tensor, generator: torch.Generator) -> Tensor:
        inducing_values = tridiagonal.solve(*self._system, normal(generator, *self._nodes.shape)).mean
        # A prior path, less what its own inducing values explain, is the bridge between any others.
        free = self._prior_path(torch.cat([self._nodes, latent], 1), generator)
        at_nodes, at_latent = free.split([self._nodes.shape[1], latent.shape[1]], 1)
        return self.prior.mean.constant + at_latent + self._loadings(latent).blend(inducing_values - at_nodes)

    def _prior_path(self, points: Tensor, generator: torch.Generator) -> Tensor:
        """A zero-mean path at `points` in any order: an AR(1) recursion, unrolled by doubling."""
        ordered, order = points.sort(1)
        coefficient = pad((-ordered.diff() / self.prior.length).exp(), (1, 0))
        path = (self.prior.variance * (1 - coefficient.square())).sqrt() * normal(generator, *points.shape)
        for power in range((points.shape[1] - 1).bit_length()):
            lag = (2**power, -(2**power))
            path, coefficient = path + coefficient * pad(path, lag), coefficient * pad(coefficient, lag)
        return torch.empty_like(path).scatter_(1, order, path)
