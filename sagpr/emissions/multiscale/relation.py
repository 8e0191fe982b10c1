"""An increasing function that brings values, in any units, nearest to a straight relation with a profile."""

import scipy.optimize
import torch
from torch import Tensor, nn

# It is straight between these quantiles of the values, and level beyond the last, so that a lone spike is cut off.
_KNOTS = (0.005, 0.08, 0.25, 0.5, 0.75, 0.92, 0.995)
# Each piece keeps to its first rise as if so many degrees of freedom had told it.
_PRIOR_FREEDOM = 6.0


class Relation(nn.Module):
    """A sum of ramps between quantiles of the `values` [M].

    Attributes:
        knots: [K + 1]: where the ramps meet.
        ramps: [M, K]: how far each value has climbed each ramp.
        rises: [K], none below 0. At first, midway between the values themselves and their normal scores.
    """

    knots: Tensor
    ramps: Tensor
    rises: Tensor
    first: Tensor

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
        self.register_buffer("first", (self._unit(raw) + self._unit(scores)) / 2)
        self.register_buffer("rises", self.first.clone())

    def _unit(self, rises: Tensor) -> Tensor:
        return rises / (self.ramps @ rises).std().clamp(min=1e-300)

    def values(self) -> Tensor:
        """[M]: the function of each value."""
        return self.ramps @ self.rises

    def fit(self, operators: Tensor, wanted: Tensor, weights: Tensor, coherence: Tensor) -> None:
        """Bring the values' bands, by `operators` [B, M, M], nearest to those `wanted` [M, B], with these `weights`."""
        design = (operators @ self.ramps).transpose(0, 1)
        present = design @ self.rises
        size = ((weights * present.square()).sum(0) / weights.sum(0).clamp(min=1e-300)).sqrt().clamp(min=1e-12)
        root = (weights * coherence.square() / (1 - coherence.square())).sqrt()
        wanted_size = ((weights * wanted.square()).sum(0) / weights.sum(0).clamp(min=1e-300)).sqrt().clamp(min=1e-12)
        prior = _PRIOR_FREEDOM**0.5 / self.first.clamp(min=1e-12)
        matrix = torch.cat([(design * (root * coherence / size)[..., None]).flatten(0, 1), prior.diag()])
        goal = torch.cat([(root * wanted / wanted_size).flatten(), prior * self.first])
        rises = scipy.optimize.nnls(matrix.cpu().numpy(), goal.cpu().numpy())[0]
        self.rises = self._unit(self.rises.new_tensor(rises) + 1e-3 * self.first)
