"""The likelihood of ties: Gaussian ages on a target's time scale."""

import numpy as np

from bigmacs.arrays import Floats
from bigmacs.evidence import TieTable
from bigmacs.model.likelihoods.ages import LEAST_ERROR
from sagpr import AnchorEmission


class TieEmission(AnchorEmission):
    """Ties as anchors of the latent axis, which is their own time scale until they are moved to another."""

    def __init__(self, positions: Floats, ties: TieTable) -> None:
        super().__init__(positions, ties.age, np.maximum(ties.error, LEAST_ERROR))

    def shift_axis(self, knots: Floats, shift: Floats) -> None:
        """Switch to a latent axis that is the present one plus a `shift` (kyr), which is given at the `knots`."""
        age, *_ = self.values.T
        age += age.new_tensor(np.interp(age.cpu().numpy(), knots, shift))

    def widen(self, sigma: Floats) -> None:
        """Add an independent error of this σ (kyr) to each tie."""
        _, error, _ = self.values.T
        error.copy_(error.hypot(error.new_tensor(sigma)))
