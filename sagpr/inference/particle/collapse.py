"""Diagnose particle degeneracy: draws that rest on too few of the smoother's particles."""

import math

import torch
from torch import Tensor
from torch.nn.functional import avg_pool1d

# With fewer effective particles than this, a median is off by over half a standard deviation: 1.25 σ / √5.
_FEWEST_PARTICLES = 5.0
# Sweeps of single-site moves renew a few neighbouring positions, but cannot shift this many together.
_STRETCH = 9


def effective_particles(paths: Tensor) -> float:
    """The effective sample size of the particles behind `paths` [L, N], on the stretch where it is least.

    It is 1 / Σ w² for the smoothed weights w of a position's particles. That sum is the chance that two draws share a
    particle, so the share of pairs that do estimates it without bias. It is averaged over each stretch of positions.
    """
    ordered = paths.T.sort().values.contiguous()
    repeats = torch.arange(len(paths), device=paths.device) - torch.searchsorted(ordered, ordered)
    shared = avg_pool1d(repeats.sum(1).double()[None], min(_STRETCH, len(ordered)), stride=1)
    return math.comb(len(paths), 2) / max(1.0, float(shared.max()))


def collapsed(effective: float | None) -> bool:
    """Whether an `effective` sample size is too small to trust the draws. None, from another smoother, never is."""
    return effective is not None and effective < _FEWEST_PARTICLES
