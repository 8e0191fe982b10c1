"""The GPyTorch solver. It takes any kernel, at a cost of O(N M²) a draw."""

import gpytorch
import torch
from linear_operator.utils.cholesky import psd_safe_cholesky
from torch import Tensor

from sagpr.profiles.solvers.base import Prior, Solver
from sagpr.tensors import normal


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
    """

    def __init__(self, prior: Prior, inducing_points: Tensor, latent: Tensor) -> None:
        super().__init__(prior, inducing_points, latent)
        # The OU kernel's matrices are well conditioned; those of smooth kernels are singular to rounding error.
        rough = getattr(prior.kernel.base_kernel, "nu", None) == 0.5
        self._jitter = (1e-13 if rough else 1e-9) * prior.variance.item()
        with torch.no_grad():
            inducing = inducing_points[..., None]
            self._eye = torch.eye(inducing.shape[1], dtype=latent.dtype, device=latent.device)
            root = psd_safe_cholesky(prior.kernel(inducing).to_dense() + self._jitter * self._eye)
            cross = prior.kernel(inducing, latent[..., None]).to_dense()
            self._whitened = torch.linalg.solve_triangular(root, cross, upper=False)
        self._model = _Model(prior, inducing_points, self._jitter)

    def condition(self, values: Tensor, noise: Tensor, kept: Tensor) -> Tensor:
        with torch.no_grad():
            weighted = self._whitened * (kept / noise)[:, None]
            covariance = torch.cholesky_inverse(torch.linalg.cholesky(self._eye + weighted @ self._whitened.mT))
            mean = covariance @ (weighted @ (values - self.prior.mean.constant))[..., None]
            self._model.q.variational_mean.copy_(mean[..., 0])
            self._model.q.chol_variational_covar.copy_(psd_safe_cholesky(covariance))
        self._at_data = self._model(self.latent[..., None])
        likelihood = gpytorch.likelihoods.FixedNoiseGaussianLikelihood
        with gpytorch.settings.min_fixed_noise(double_value=0.0), gpytorch.settings.min_variance(double_value=0.0):
            fit = likelihood(noise).expected_log_prob(values, self._at_data)
        return (fit * kept).sum(1) - self._model.variational_strategy.kl_divergence()

    def predict(self, latent: Tensor) -> tuple[Tensor, Tensor]:
        posterior = self._at_data if latent is self.latent else self._model(latent[..., None])
        return posterior.mean, posterior.lazy_covariance_matrix.diagonal(dim1=-2, dim2=-1).clamp(min=0)

    def sample(self, latent: Tensor, generator: torch.Generator) -> Tensor:
        # In training mode GPyTorch gets only the diagonal of the covariance right.
        posterior = self._model.eval()(latent[..., None])
        covariance = posterior.covariance_matrix
        self._model.train()
        covariance.diagonal(dim1=-2, dim2=-1).add_(1e-8 * self.prior.variance)
        return posterior.mean + (psd_safe_cholesky(covariance) @ normal(generator, *latent.shape, 1))[..., 0]
