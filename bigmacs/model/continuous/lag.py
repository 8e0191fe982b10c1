"""A core's δ18O leads or lags its stack's, so its ages are less sure than its alignment."""

import math

import torch
from torch import Tensor

from sagpr.numerics.tensors import normal, uniform

# Terminations reach different basins and depths up to a few kyr apart. One σ is a quarter of the 4 kyr that Skinner
# and Shackleton (2005) found between the deep Atlantic and the deep Pacific.
SIGMA = 1.0
# A lag lasts about as long as a termination (kyr). It is then far too slow to change the order of the ages.
_TIME = 10.0
_WAVES = 3


def lagged(
    draws: Tensor, pinned: Tensor, bounds: tuple[Tensor | float, Tensor | float], generator: torch.Generator
) -> Tensor:
    """`draws` [L, N], each with a smooth lag of its own. That vanishes at the `pinned` [N] positions and the bounds.

    The least and the greatest age are given for all the positions, or for each [N].
    At a distance d from the nearest pin it has the variance of a Gaussian process that is known to be 0 there.
    """
    above = torch.where(pinned, draws, bounds[0]).cummax(1).values
    below = torch.where(pinned, draws, bounds[1]).flip(1).cummin(1).values.flip(1)
    distance = torch.minimum(draws - above, below - draws)
    taper = distance.div_(_TIME).square_().clamp_(max=40).neg_().expm1_().neg_().sqrt_()
    lag = torch.zeros_like(draws)
    for _ in range(_WAVES):
        frequency, *parts = normal(generator, 3, len(draws), 1)
        phase = 2 * math.pi * uniform(generator, len(draws), 1)
        lag.addcmul_(torch.hypot(*parts), torch.addcmul(phase, draws, frequency / _TIME).cos_())
    return torch.addcmul(draws, lag, taper, value=SIGMA / math.sqrt(_WAVES)).cummax(1).values
