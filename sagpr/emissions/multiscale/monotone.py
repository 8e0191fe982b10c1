"""A monotone transform of observations that makes their relation with a profile as linear as possible."""

import scipy.optimize
import torch
from torch import Tensor, nn

# It is straight between these quantiles of the values, and level beyond the last, so that a lone spike is cut off.
_KNOTS = (0.005, 0.08, 0.25, 0.5, 0.75, 0.92, 0.995)
# The prior of each piece's rise is worth this many degrees of freedom.
_PRIOR_DOF = 6.0


class MonotoneTransform(nn.Module):
    """An increasing piecewise linear function: a sum of ramps between quantiles of the `values` [M].

    Attributes:
        knots: [K + 1]: where the ramps meet.
        ramps: [M, K]: how far each value has climbed each ramp.
        rises: [K]: each ramp's height, at least 0. They start midway between the values and their normal scores.
    """

    knots: Tensor
    ramps: Tensor
    rises: Tensor
    prior_rises: Tensor

    def __init__(self, values: Tensor) -> None:
        super().__init__()
        shares = values.new_tensor(_KNOTS)
        knots = values.quantile(shares)
        if not knots[-1] > knots[0]:
            knots[0], knots[-1] = values.min(), values.max()
        steps = knots.diff()
        self.register_buffer("knots", knots)
        self.register_buffer("ramps", ((values[:, None] - knots[:-1]) / steps.clamp(min=1e-300)).clamp(0, 1))
        scores = torch.special.ndtri(shares).diff() * (steps > 0)
        # No piece starts far steeper than in a Gaussian, or a few tall peaks would be all that is seen.
        raw = torch.minimum(steps / (steps / scores)[steps > 0].median(), 2 * scores)
        self.register_buffer("prior_rises", (self._unit(raw) + self._unit(scores)) / 2)
        self.register_buffer("rises", self.prior_rises.clone())

    def _unit(self, rises: Tensor) -> Tensor:
        """The `rises` scaled so that the transformed values have a standard deviation of 1."""
        return rises / (self.ramps @ rises).std().clamp(min=1e-300)

    def values(self) -> Tensor:
        """[M]: the transformed values."""
        return self.ramps @ self.rises

    def fit(self, operators: Tensor, wanted: Tensor, weights: Tensor, coherence: Tensor) -> None:
        """Fit `rises` by non-negative least squares, so that the filters `operators` [B, M, M] give `wanted` [M, B]."""
        design = (operators @ self.ramps).transpose(0, 1)
        present = design @ self.rises
        size = ((weights * present.square()).sum(0) / weights.sum(0).clamp(min=1e-300)).sqrt().clamp(min=1e-12)
        root = (weights * coherence.square() / (1 - coherence.square())).sqrt()
        wanted_size = ((weights * wanted.square()).sum(0) / weights.sum(0).clamp(min=1e-300)).sqrt().clamp(min=1e-12)
        prior = _PRIOR_DOF**0.5 / self.prior_rises.clamp(min=1e-12)
        matrix = torch.cat([(design * (root * coherence / size)[..., None]).flatten(0, 1), prior.diag()])
        goal = torch.cat([(root * wanted / wanted_size).flatten(), prior * self.prior_rises])
        rises = scipy.optimize.nnls(matrix.cpu().numpy(), goal.cpu().numpy())[0]
        self.rises = self._unit(self.rises.new_tensor(rises) + 1e-3 * self.prior_rises)
