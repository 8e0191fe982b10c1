"""The GPyTorch solver. It takes any kernel, at a cost of O(N M²) a draw."""

import contextlib
import threading
from collections.abc import Iterator

import gpytorch
import torch
from linear_operator.utils.cholesky import psd_safe_cholesky
from torch import Tensor

from sagpr.numerics.tensors import normal
from sagpr.profiles.solvers.base import Prior, Solver

_GPYTORCH = threading.RLock()


@contextlib.contextmanager
def _exclusively() -> Iterator[None]:
    """Let one thread at a time evaluate kernels: GPyTorch changes its settings, which are the process's, to do so."""
    with _GPYTORCH:
        yield


class _Model(gpytorch.models.ApproximateGP):
    def __init__(self, prior: Prior, inducing_points: Tensor, jitter: float) -> None:
        draws, count = inducing_points.shape
        with torch.device(inducing_points.device):
            q = gpytorch.variational.CholeskyVariationalDistribution(count, batch_shape=torch.Size([draws]))
            strategy = gpytorch.variational.VariationalStrategy(
                self, inducing_points[..., None], q, learn_inducing_locations=False, jitter_val=jitter
            )
        # We set q ourselves. Left unmarked, GPyTorch would overwrite it with noise from the global generator.
        strategy.variational_params_initialized.fill_(1)
        super().__init__(strategy)
        q.double().requires_grad_(False)
        self.prior, self.q = prior, q

    def forward(self, latent: Tensor) -> gpytorch.distributions.MultivariateNormal:
        return self.prior(latent)


class VariationalSolver(Solver):
    """A batched `ApproximateGP` whose variational distribution is set to Titsias' optimum in closed form.

    The optimum is held fixed under differentiation: the bound is stationary in it, so the gradient is still exact.
    Marginals are read off the optimum itself, which spares the kernel's matrices from being made again.
    """

    @_exclusively()
    def __init__(self, prior: Prior, inducing_points: Tensor, latent: Tensor) -> None:
        super().__init__(prior, inducing_points, latent)
        # The OU kernel's matrices are well conditioned; those of smooth kernels are singular to rounding error.
        rough = getattr(getattr(prior.kernel, "base_kernel", None), "nu", None) == 0.5
        self._jitter = (1e-13 if rough else 1e-9) * prior.variance.item()
        with torch.no_grad():
            self._eye = torch.eye(inducing_points.shape[1], dtype=latent.dtype, device=latent.device)
            covariance = prior.kernel(inducing_points[..., None]).to_dense()
            self._root = psd_safe_cholesky(covariance + self._jitter * self._eye)
            self._whitened = self._whiten(latent)

    def _whiten(self, latent: Tensor) -> Tensor:
        cross = self.prior.kernel(self.inducing_points[..., None], latent[..., None]).to_dense()
        return torch.linalg.solve_triangular(self._root, cross, upper=False)

    @torch.no_grad()
    def condition_only(self, values: Tensor, noise: Tensor, kept: Tensor) -> None:
        weighted = self._whitened * (kept / noise)[:, None]
        self._covariance = torch.cholesky_inverse(torch.linalg.cholesky(self._eye + weighted @ self._whitened.mT))
        self._mean = self._covariance @ (weighted @ (values - self.prior.mean(self.latent[..., None]))[..., None])

    def _model(self) -> _Model:
        model = _Model(self.prior, self.inducing_points, self._jitter)
        model.q.variational_mean.copy_(self._mean[..., 0])
        model.q.chol_variational_covar.copy_(psd_safe_cholesky(self._covariance))
        return model

    @_exclusively()
    def condition(self, values: Tensor, noise: Tensor, kept: Tensor) -> Tensor:
        self.condition_only(values, noise, kept)
        model, likelihood = self._model(), gpytorch.likelihoods.FixedNoiseGaussianLikelihood
        at_data = model(self.latent[..., None])
        with gpytorch.settings.min_fixed_noise(double_value=0.0), gpytorch.settings.min_variance(double_value=0.0):
            fit = likelihood(noise).expected_log_prob(values, at_data)
        return (fit * kept).sum(1) - model.variational_strategy.kl_divergence()

    @torch.no_grad()
    @_exclusively()
    def predict(self, latent: Tensor) -> tuple[Tensor, Tensor]:
        whitened, points = self._whitened if latent is self.latent else self._whiten(latent), latent[..., None]
        explained = ((self._eye - self._covariance) @ whitened).mul_(whitened).sum(1)
        variance = self.prior.kernel(points, diag=True) + self._jitter - explained
        return self.prior.mean(points) + (self._mean.mT @ whitened)[:, 0], variance.clamp(min=0)

    @_exclusively()
    def sample(self, latent: Tensor, generator: torch.Generator) -> Tensor:
        # In training mode GPyTorch gets only the diagonal of the covariance right.
        model = self._model().eval()
        posterior = model(latent[..., None])
        covariance = posterior.covariance_matrix
        model.train()
        covariance.diagonal(dim1=-2, dim2=-1).add_(1e-8 * self.prior.variance)
        return posterior.mean + (psd_safe_cholesky(covariance) @ normal(generator, *latent.shape, 1))[..., 0]
