"""Small tensor helpers. Everything here is float64, and takes its randomness and its device from its arguments."""

import copy
import hashlib
from collections import OrderedDict
from collections.abc import Callable
from typing import TypeVar

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor

from sagpr.numerics.interpolation import interpolate

AnyModule = TypeVar("AnyModule", bound=torch.nn.Module)
Values = Tensor | ArrayLike
# Temporaries of so many numbers stay in the processor's cache. Large ones also cost fresh pages from the system.
_BLOCK = 32_768


def as_float64(values: Values) -> Tensor:
    """A float64 copy that shares no memory with `values`."""
    if isinstance(values, Tensor):
        return values.detach().to(torch.float64, copy=True)
    return torch.from_numpy(np.array(values, dtype=np.float64, order="C"))


def seeded(*keys: object, device: torch.device | str = "cpu") -> torch.Generator:
    """A random generator seeded by `keys` alone, such as (seed, round, signal name). Draws differ by device."""
    digest = hashlib.sha256(repr(keys).encode()).digest()
    return torch.Generator(device).manual_seed(int.from_bytes(digest[:7]))


def uniform(generator: torch.Generator, *shape: int) -> Tensor:
    """Uniform draws from [0, 1), of this shape."""
    return torch.rand(shape, generator=generator, dtype=torch.float64, device=generator.device)


def in_blocks(function: Callable[..., Tensor], *tensors: Tensor) -> Tensor:
    """Compute `function(*tensors)` a few rows at a time, to stay in cache. The function must treat each row alone."""
    rows = max(1, _BLOCK // max(1, tensors[0][:1].numel()))
    if rows >= len(tensors[0]) or not tensors[0].is_cpu:
        return function(*tensors)
    first = function(*(each[:rows] for each in tensors))
    whole = first.new_empty(len(tensors[0]), *first.shape[1:])
    whole[:rows] = first
    for start in range(rows, len(whole), rows):
        whole[start : start + rows] = function(*(each[start : start + rows] for each in tensors))
    return whole


def normal(generator: torch.Generator, *shape: int) -> Tensor:
    """Standard normal draws, of this shape."""
    return torch.randn(shape, generator=generator, dtype=torch.float64, device=generator.device)


def categorical(weights: Tensor, chance: Tensor) -> Tensor:
    """Draw an index [L, 1] from each row of unnormalised `weights` [L, Q], by inverse CDF at the uniform `chance`."""
    cumulative = weights.cumsum(-1)
    return torch.searchsorted(cumulative, chance * cumulative[:, -1:])


def nadaraya_watson(values: Tensor, weights: Tensor, points: Tensor, bandwidth: float) -> Tensor:
    """The Nadaraya-Watson estimate of weighted `values` [N] at each of their increasing `points`, by a Gaussian kernel.

    `bandwidth` is the kernel's σ, in the units of `points`. Binning the points makes the time linear in N.
    """
    bins_per_sigma, sigmas = 16, 6
    place = (points - points[0]) * (bins_per_sigma / bandwidth)
    bins = torch.arange(int(place[-1]) + 2, dtype=place.dtype, device=place.device)
    sums = place.new_zeros(2, len(bins)).index_add_(1, place.round().long(), torch.stack([values * weights, weights]))
    lags = torch.linspace(-sigmas, sigmas, 2 * sigmas * bins_per_sigma + 1, dtype=place.dtype, device=place.device)
    total, weight = torch.conv1d(sums[:, None], (-0.5 * lags**2).exp()[None, None], padding="same")[:, 0]
    return torch.div(*interpolate(place, bins, total, weight, even=True))


def copy_of(module: AnyModule) -> AnyModule:
    """A deep copy of a module. Its buffers and empty tables of hooks are copied directly, which halves the time."""
    memo: dict[int, object] = {id(each): each.clone() for each in module.buffers() if not each.requires_grad}
    for part in module.modules():
        memo |= {id(each): OrderedDict() for each in vars(part).values() if type(each) is OrderedDict and not each}
    return copy.deepcopy(module, memo)
