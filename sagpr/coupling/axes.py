"""Sources that each read the latent axis with a smooth error of their own, and what they tell of those errors.

An error is σ(z) u(s(z)), where u is a Gaussian process with the correlation exp(-(s - s')² / 2). It is a sum of bumps
along s with standard normal weights, so that all the errors of several sources are one Gaussian vector.
"""

import math
from collections.abc import Sequence

import torch
from torch import Tensor

# Bumps this far apart in s give that correlation to 1e-8.
_APART, _REACH = 0.5, 3.0


def bump_count(extent: float) -> int:
    """How many bumps it takes for s from 0 to `extent`."""
    return math.ceil((extent + 2 * _REACH) / _APART) + 1


def bumps(phase: Tensor, count: int) -> Tensor:
    """[K, count]: what each weight adds to u at each `phase` s [K]."""
    centres = _APART * torch.arange(count, dtype=phase.dtype, device=phase.device) - _REACH
    heights = (phase[:, None] - centres).square().clamp(max=100).neg().exp()
    return heights / heights.norm(dim=1, keepdim=True)


def reconcile(readings: Sequence[Tensor], designs: Sequence[Tensor], floor: float) -> tuple[Tensor, Tensor]:
    """The posterior of the weights w, if each source's reading plus its design times w is the same true value.

    Args:
        readings: [L, n] each: a source's own draws at some positions, which count as Gaussian about their medians.
        designs: [n, p] each.
        floor: The least σ of any reading, given the others.

    Returns:
        The mean [p], and the symmetric root [p, p] of the covariance.
    """
    size, readings = readings[0].shape[1], [_without_tails(each) for each in readings]
    eye = torch.eye(size, dtype=readings[0].dtype, device=readings[0].device)
    # Few draws understate the least variances. A little of each reading's own variance keeps them from counting.
    covariances = [each.T.cov().view(size, size) for each in readings]
    own = [each + each * eye * size / len(readings[0]) + floor**2 * eye for each in covariances]
    # The first source less each of the others.
    noise = torch.block_diag(*own[1:]) + own[0].repeat(len(own) - 1, len(own) - 1)
    gaps = torch.cat([readings[0].mean(0) - each.mean(0) for each in readings[1:]])
    return condition(torch.cat([each - designs[0] for each in designs[1:]]), gaps, noise)


def _without_tails(draws: Tensor) -> Tensor:
    """Gaussian draws [L, n] in the same order, with the same middle 68%. A few far ones would hide a sharp reading."""
    low, middle, high = draws.quantile(torch.special.ndtr(draws.new_tensor([-1, 0, 1])), 0)
    ranks = draws.argsort(dim=0, stable=True).argsort(0).to(draws)
    return middle + (high - low) / 2 * torch.special.ndtri((ranks + 1) / (len(draws) + 1))


def condition(design: Tensor, seen: Tensor, noise: Tensor) -> tuple[Tensor, Tensor]:
    """The same for standard normal weights w, given that `design` @ w was `seen` with this `noise` covariance."""
    factor = torch.linalg.cholesky(noise)
    whitened = torch.linalg.solve_triangular(factor, torch.cat([design, seen[:, None]], 1), upper=False)
    left, strength, right = torch.linalg.svd(whitened[:, :-1], full_matrices=False)
    mean = right.T @ (strength / (1 + strength.square()) * (left.T @ whitened[:, -1]))
    eye = torch.eye(design.shape[1], dtype=design.dtype, device=design.device)
    return mean, eye + right.T * ((1 + strength.square()).rsqrt() - 1) @ right
