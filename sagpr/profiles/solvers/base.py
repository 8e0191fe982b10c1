"""The GP's prior, and what a solver of Titsias' variational posterior provides."""

import copy
from abc import ABC, abstractmethod

import gpytorch
import torch
from torch import Tensor

_MATERN_ORDERS = {"ou": 0.5, "matern32": 1.5, "matern52": 2.5}


class ScaleKernel(gpytorch.kernels.ScaleKernel):
    """GPyTorch's scaled kernel, declared unbatched. To find that out, torch would import SymPy for half a second.

    It keeps its parent's name, which is part of a checkpoint's digest.
    """

    batch_shape = property(lambda _: torch.Size(), gpytorch.kernels.Kernel.batch_shape.fset)


def _named(kernel: str, lengths: tuple[float, float]) -> gpytorch.kernels.ScaleKernel:
    # On log scales the bound is close to quadratic, whatever the units.
    positive = gpytorch.constraints.Positive(transform=torch.exp, inv_transform=torch.log)
    options = {"lengthscale_constraint": gpytorch.constraints.Interval(*lengths)}
    if kernel == "se":
        shape = gpytorch.kernels.RBFKernel(**options)
    else:
        shape = gpytorch.kernels.MaternKernel(_MATERN_ORDERS[kernel], **options)
    return ScaleKernel(shape, outputscale_constraint=positive)


class Prior(gpytorch.Module):
    """The GP's prior: a mean and a kernel, as GPyTorch modules.

    Args:
        kernel: The name `ou`, `matern32`, `matern52` or `se`; or any GPyTorch kernel, which is copied.
        lengths: The least and the greatest length scale of a named kernel.
        mean: Any mean, which is copied. By default, a constant.
        bounds: The ends of the latent axis.
    """

    def __init__(
        self,
        kernel: str | gpytorch.kernels.Kernel,
        lengths: tuple[float, float],
        mean: gpytorch.means.Mean | None = None,
        bounds: tuple[float, float] = (-1.0, 1.0),
    ) -> None:
        super().__init__()
        with torch.device("cpu"):
            self.mean = gpytorch.means.ConstantMean() if mean is None else copy.deepcopy(mean)
            self.kernel = _named(kernel, lengths) if isinstance(kernel, str) else copy.deepcopy(kernel)
        # Only a kernel of the user's has such points, at which to read its variance.
        points = None if isinstance(kernel, str) else torch.linspace(*bounds, 20, dtype=torch.float64, device="cpu")
        self.register_buffer("probes", points)
        self.double()

    @property
    def length(self) -> Tensor:
        """The length scale, in latent units, of a kernel that was given by name."""
        return self.kernel.base_kernel.lengthscale.squeeze()

    @property
    def variance(self) -> Tensor:
        """The prior variance k(z, z). For a user's kernel, its mean over the latent axis."""
        return self.kernel.outputscale if self.probes is None else self.kernel(self.probes, diag=True).mean()

    def assign(self, mean: Tensor, variance: Tensor, length: Tensor) -> None:
        """Set a constant mean's value, and the variance and length scale of a kernel that was given by name."""
        if isinstance(self.mean, gpytorch.means.ConstantMean) and self.mean.raw_constant.requires_grad:
            self.mean.constant = mean
        if self.probes is None:
            self.kernel.outputscale, self.kernel.base_kernel.lengthscale = variance, length

    def log_hyperprior(self) -> Tensor | float:
        """The log density of the hyperparameters under whatever GPyTorch priors they have."""
        return sum(prior.log_prob(read(module)).sum() for _, module, prior, read, _ in self.named_priors())

    def forward(self, latent: Tensor) -> gpytorch.distributions.MultivariateNormal:
        return gpytorch.distributions.MultivariateNormal(self.mean(latent), self.kernel(latent))


class Solver(ABC):
    """The posterior of the function f, for a batch of L draws of where N observations lie.

    Args:
        prior: The GP's prior.
        inducing_points: [L, M], increasing.
        latent: [L, N]: the draws of the observations' latent values.

    Attributes:
        dense: Whether it works on a dense matrix of observations by inducing points.
    """

    dense = True

    def __init__(self, prior: Prior, inducing_points: Tensor, latent: Tensor) -> None:
        self.prior, self.inducing_points, self.latent = prior, inducing_points, latent

    @abstractmethod
    def condition(self, values: Tensor, noise: Tensor, kept: Tensor) -> Tensor:
        """Condition on the `values` [N] that are `kept` [L, N], with `noise` variances. Returns Titsias' bound [L]:

        log N(y | m, Λ + Q) - ½ trace(Λ⁻¹ (K - Q)), where Q = K_zu K_uu⁻¹ K_uz and K is the kernel at the data.
        """

    def condition_only(self, values: Tensor, noise: Tensor, kept: Tensor) -> None:
        """Condition on the values as `condition` does, without computing the bound."""
        self.condition(values, noise, kept)

    @abstractmethod
    def predict(self, latent: Tensor) -> tuple[Tensor, Tensor]:
        """The posterior mean and variance [L, G] of f, without noise, at `latent` [L, G]."""

    @abstractmethod
    def sample(self, latent: Tensor, generator: torch.Generator) -> Tensor:
        """One posterior sample path [L, G] of f for each draw, at `latent` [L, G]."""
