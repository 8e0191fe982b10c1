"""Independent gamma increments: the transition of the paper's toy examples."""

import math

import torch
from torch import Tensor, nn

from sagpr.numerics.tensors import as_float64
from sagpr.transitions.base import Steps
from sagpr.transitions.rate import RateMode, RateTransition


class GammaTransition(RateTransition):
    """Independent v = Δz / (rate Δx) ~ Gamma(α, β), truncated, with α and β learned under the paper's prior.

    That prior is conjugate: log π(α, β) = (α - 1) log p - r log Γ(α) + α s log β - β q.

    Args:
        rate: The starting average rate, in latent units per unit of position.
        shape: The starting α, and the starting β.
        bounds: The least and greatest v.
        max_shape: α stays below this, which keeps the alignment from freezing. None holds α and β fixed.
        prior: (p, q, r, s). The default is what the authors ran.
        rate_mode: `fixed` or `constant` (learned).
    """

    def __init__(
        self,
        rate: float,
        shape: float = 5.0,
        bounds: tuple[float, float] = (0.1, 3.0),
        max_shape: float | None = 10.0,
        prior: tuple[float, float, float, float] = (1.0, 10.0, 10.0, 10.0),
        rate_mode: RateMode = "constant",
    ) -> None:
        super().__init__(rate, bounds, rate_mode)
        self.max_shape = 2 * shape if max_shape is None else max_shape
        if not 0 < shape < self.max_shape:
            raise ValueError(f"shape must lie between 0 and max_shape ({max_shape}), not {shape}")
        self.prior = prior
        learn = max_shape is not None
        self.raw_shape = nn.Parameter(as_float64(shape / self.max_shape).logit(), learn)
        self.log_beta = nn.Parameter(as_float64(math.log(shape)), learn)

    @property
    def shape(self) -> Tensor:
        """The gamma law's shape α."""
        return self.max_shape * self.raw_shape.sigmoid()

    def log_density(self, relative: Tensor) -> Tensor:
        return (self.shape - 1) * relative.log() - self.log_beta.exp() * relative

    @torch.no_grad()
    def _best_factor(self, paths: Tensor, steps: Steps) -> float:
        """The maximum-likelihood factor by which to multiply the rate: it gives v the mean of the gamma law."""
        relative = self.cuts[0] + self.cuts.diff() * (torch.arange(1000, device=paths.device) + 0.5) / 1000
        return float((paths.diff() / self.typical(steps)).mean() / (self.log_density(relative).softmax(0) @ relative))

    def log_prior(self) -> Tensor:
        p, q, r, s = self.prior
        shape = self.shape
        return (shape - 1) * math.log(p) - r * torch.lgamma(shape) + shape * s * self.log_beta - self.log_beta.exp() * q
