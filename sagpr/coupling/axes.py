"""Smooth errors of several sources' latent axes, and their Gaussian posterior given where the sources disagree.

An error is σ(z) u(s(z)), where s warps the axis, and u is a GP with the kernel exp(-(s - s')² / 2). It is a sum of
radial basis functions of s with standard normal weights, so the errors of all the sources are one Gaussian vector.
"""

import math
from collections.abc import Sequence

import torch
from torch import Tensor

# Basis functions this far apart in s give that correlation to 1e-8.
_APART, _REACH = 0.5, 3.0
# This share of the draws at either end makes no mode.
_STRAYS = 0.007
# An error can bridge the gap between two modes if that is under this many of its σ.
_ERROR_SIGMAS = 3.0


def basis_size(extent: float) -> int:
    """The number of radial basis functions that cover the kernel's input from 0 to `extent`, in length scales."""
    return math.ceil((extent + 2 * _REACH) / _APART) + 1


def radial_basis(inputs: Tensor, count: int) -> Tensor:
    """[K, count]: Gaussian radial basis functions at the kernel's `inputs` [K], each row scaled to a norm of 1."""
    centres = _APART * torch.arange(count, dtype=inputs.dtype, device=inputs.device) - _REACH
    heights = (inputs[:, None] - centres).square_().clamp_(max=100).neg_().exp_()
    return heights / heights.norm(dim=1, keepdim=True)


def std_given_zeros(paths: Tensor, pinned: Tensor, low: Tensor, high: Tensor, length_scale: float) -> Tensor:
    """[L, N]: the σ of a GP of variance 1 along increasing `paths` [L, N], given that it is 0 at the nearest zero.

    The zeros are each path's values at the `pinned` [N] positions, and the latent values `low` and `high` [N].
    """
    before = torch.where(pinned, paths, low).cummax(1).values
    after = torch.where(pinned, paths, high).flip(1).cummin(1).values.flip(1)
    distance = torch.minimum(paths - before, after - paths).div_(length_scale)
    return distance.square_().clamp_(max=40).neg_().expm1_().neg_().sqrt_()


def reconcile(sources: Sequence[Tensor], designs: Sequence[Tensor], floor: float) -> tuple[Tensor, Tensor]:
    """The Gaussian posterior of the errors' basis weights w ~ N(0, I), given that the corrected sources all agree.

    Args:
        sources: [L, n] each: draws of the same n latent values, on each source's axis. They count as Gaussian.
        designs: [n, p] each: that source's corrected values are its draws plus this matrix times w.
        floor: The least σ of any source's value, given the others.

    Returns:
        The mean [p], and the symmetric root [p, p] of the covariance.
    """
    reach = _ERROR_SIGMAS * torch.cat(list(designs), 1).norm(dim=1)
    size, sources = sources[0].shape[1], [_gaussianised(each, reach) for each in sources]
    eye = torch.eye(size, dtype=sources[0].dtype, device=sources[0].device)
    # Few draws understate the least variances. A little of each value's own variance keeps them from counting.
    covariances = [each.T.cov().view(size, size) for each in sources]
    own = [each + each * eye * size / len(sources[0]) + floor**2 * eye for each in covariances]
    # The first source less each of the others.
    noise = torch.block_diag(*own[1:]) + own[0].repeat(len(own) - 1, len(own) - 1)
    gaps = torch.cat([sources[0].mean(0) - each.mean(0) for each in sources[1:]])
    return condition(torch.cat([each - designs[0] for each in designs[1:]]), gaps, noise)


def _gaussianised(draws: Tensor, reach: Tensor) -> Tensor:
    """Normal scores of `draws` [L, n], with their median and central 68% width, so that far draws add no variance.

    Where two modes lie within the errors' `reach` [n] of each other, the σ is at least the gap between them. Otherwise
    an error would be fitted to the commoner mode, and would then rule out the other.
    """
    low, middle, high = draws.quantile(torch.special.ndtr(draws.new_tensor([-1, 0, 1])), 0)
    ordered, order = draws.sort(dim=0, stable=True)
    strays = int(_STRAYS * len(draws))
    gaps = ordered[strays : len(draws) - strays].diff(dim=0)
    sigma = torch.maximum((high - low) / 2, (gaps * (gaps < reach)).amax(0))
    return middle + sigma * torch.special.ndtri((order.argsort(0).to(draws) + 1) / (len(draws) + 1))


def condition(design: Tensor, observed: Tensor, noise: Tensor) -> tuple[Tensor, Tensor]:
    """The posterior mean and covariance root of w ~ N(0, I), given `observed` ~ N(`design` @ w, `noise`)."""
    factor = torch.linalg.cholesky(noise)
    whitened = torch.linalg.solve_triangular(factor, torch.cat([design, observed[:, None]], 1), upper=False)
    left, strength, right = torch.linalg.svd(whitened[:, :-1], full_matrices=False)
    mean = right.T @ (strength / (1 + strength.square()) * (left.T @ whitened[:, -1]))
    eye = torch.eye(design.shape[1], dtype=design.dtype, device=design.device)
    return mean, eye + right.T * ((1 + strength.square()).rsqrt() - 1) @ right
