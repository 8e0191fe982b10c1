"""Direct observations of the latent value."""

import math
from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from sagpr.emissions.base import Emission
from sagpr.numerics.tensors import Values, as_float64
from sagpr.profiles.base import Profile

KINDS = ("gaussian", "uniform", "above", "below")
_GAUSSIAN, _UNIFORM, _ABOVE, _BELOW = range(len(KINDS))
# Beyond this many σ an anchor counts as contradicted, which is then an error instead of an unlikely result.
_REACH = 10.0


class AnchorEmission(Emission):
    """The latent value at some positions is known: with a Gaussian error, within a range, or on one side.

    Args:
        positions: [M].
        latent: [M]: the known values.
        error: [M]: σ for `gaussian`, the half-width for `uniform`, and the σ of the limit for `above` and `below`,
            where it may be 0.
        kind: `gaussian`, `uniform`, `above` or `below` (the truth lies on that side of `latent`); or one for each.
    """

    absolute = True

    def __init__(
        self, positions: Values, latent: Values, error: Values, kind: str | Sequence[str] = "gaussian"
    ) -> None:
        if unknown := set(np.atleast_1d(kind).tolist()) - set(KINDS):
            raise ValueError(f"an anchor is one of {KINDS}, not {unknown}")
        code = as_float64([KINDS.index(word) for word in np.atleast_1d(kind)])
        centre, width, code, _ = torch.broadcast_tensors(*map(as_float64, (latent, error, code, positions)))
        if not torch.where(code < _ABOVE, width > 0, width >= 0).all():
            raise ValueError("an anchor's error must be above 0")
        super().__init__(positions, torch.stack([centre, width, code], 1))

    @staticmethod
    def _limits(values: Tensor) -> Tensor:
        """[2, m]: each anchor's hard limits: its range if uniform, else `_REACH` σ away, or ±inf on an open side."""
        centre, error, code = values.T
        reach = torch.where(code == _UNIFORM, error, _REACH * error)
        low = (centre - reach).masked_fill(code == _BELOW, -math.inf)
        return torch.stack([low, (centre + reach).masked_fill(code == _ABOVE, math.inf)])

    def support(self) -> Tensor:
        return self._limits(self.values)

    def log_prob(self, values: Tensor, latent: Tensor, profile: Profile) -> Tensor:
        low, high = self._limits(values)
        inside = self.cell_log_prob(values, latent, latent.new_zeros(()), profile)
        return inside.masked_fill((latent < low) | (latent > high), -math.inf)

    def cell_log_prob(self, values: Tensor, latent: Tensor, width: Tensor, profile: Profile) -> Tensor:
        centre, error, code = values.T
        sigma = (error**2 + width**2 / 12).sqrt().clamp(min=1e-300)
        score = (latent - centre) / sigma
        gaussian = -0.5 * score**2 - sigma.log() - 0.5 * math.log(2 * math.pi)
        sided = torch.special.log_ndtr(torch.where(code == _ABOVE, score, -score)).masked_fill(error == 0, 0)
        return torch.where(code == _GAUSSIAN, gaussian, torch.where(code == _UNIFORM, -(2 * error).log(), sided))
