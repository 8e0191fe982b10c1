"""The GP's prior, and what a solver of Titsias' variational posterior provides."""

from abc import ABC, abstractmethod

import gpytorch
import torch
from torch import Tensor

_MATERN_ORDERS = {"ou": 0.5, "matern32": 1.5, "matern52": 2.5}


class Prior(gpytorch.Module):
    """A constant mean and a scaled stationary kernel, as GPyTorch modules.

    Args:
        kernel: `ou`, `matern32`, `matern52` or `se`.
        lengths: The least and the greatest length scale.
    """

    def __init__(self, kernel: str, lengths: tuple[float, float]) -> None:
        super().__init__()
        # On log scales the bound is close to quadratic, whatever the units.
        positive = gpytorch.constraints.Positive(transform=torch.exp, inv_transform=torch.log)
        options = {"lengthscale_constraint": gpytorch.constraints.Interval(*lengths)}
        if kernel == "se":
            shape = gpytorch.kernels.RBFKernel(**options)
        else:
            shape = gpytorch.kernels.MaternKernel(_MATERN_ORDERS[kernel], **options)
        self.mean = gpytorch.means.ConstantMean()
        self.kernel = gpytorch.kernels.ScaleKernel(shape, outputscale_constraint=positive)
        self.double()

    @property
    def length(self) -> Tensor:
        """The kernel's length scale."""
        return self.kernel.base_kernel.lengthscale.squeeze()

    @property
    def variance(self) -> Tensor:
        """The kernel's variance."""
        return self.kernel.outputscale

    def assign(self, mean: Tensor, variance: Tensor, length: Tensor) -> None:
        """Set the hyperparameters."""
        self.mean.constant, self.kernel.outputscale, self.kernel.base_kernel.lengthscale = mean, variance, length

    def forward(self, latent: Tensor) -> gpytorch.distributions.MultivariateNormal:
        return gpytorch.distributions.MultivariateNormal(self.mean(latent), self.kernel(latent))


class Solver(ABC):
    """The posterior of the function f, for a batch of L draws of where N observations lie.

    Args:
        prior: The GP's prior.
        inducing_points: [L, M], increasing.
        latent: [L, N].
    """

    def __init__(self, prior: Prior, inducing_points: Tensor, latent: Tensor) -> None:
        self.prior, self.inducing_points, self.latent = prior, inducing_points, latent

    @abstractmethod
    def condition(self, values: Tensor, noise: Tensor, kept: Tensor) -> Tensor:
        """Take in the `values` [N] that are `kept` [L, N], with `noise` variances [L, N]. Returns the bound [L]:

        log N(y | m, Λ + Q) - ½ trace(Λ⁻¹ (K - Q)), where Q = K_zu K_uu⁻¹ K_uz and K is the kernel at the data.
        """

    @abstractmethod
    def predict(self, latent: Tensor) -> tuple[Tensor, Tensor]:
        """The mean and variance [L, G] of f, without noise, at `latent` [L, G]."""

    @abstractmethod
    def sample(self, latent: Tensor, generator: torch.Generator) -> Tensor:
        """One path [L, G] of f for each draw, at `latent` [L, G]."""
