"""Small tensor helpers. Everything here is float64, and takes its randomness and its device from its arguments."""

import contextlib
import hashlib
from collections.abc import Callable, Iterator

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor

from sagpr import compiled
from sagpr.compiled import Array, array, loop

Values = Tensor | ArrayLike
# Temporaries of so many numbers stay in the processor's cache. Large ones also cost fresh pages from the system.
_BLOCK = 32_768


def as_float64(values: Values) -> Tensor:
    """A float64 copy that shares no memory with `values`."""
    if isinstance(values, Tensor):
        return values.detach().to(torch.float64, copy=True)
    return torch.from_numpy(np.array(values, dtype=np.float64, order="C"))


def seeded(*keys: object, device: torch.device | str = "cpu") -> torch.Generator:
    """A generator that depends on `keys` alone, such as (seed, round, signal name), on every machine."""
    digest = hashlib.sha256(repr(keys).encode()).digest()
    return torch.Generator(device).manual_seed(int.from_bytes(digest[:7]))


def uniform(generator: torch.Generator, *shape: int) -> Tensor:
    """Draws from [0, 1)."""
    return torch.rand(shape, generator=generator, dtype=torch.float64, device=generator.device)


def many_uniform(generator: torch.Generator, *shape: int) -> Tensor:
    """The same, for thousands of draws. On the CPU, NumPy makes them three times as fast."""
    if generator.device.type != "cpu":
        return uniform(generator, *shape)
    seed = int(torch.randint(2**62, (), generator=generator, device=generator.device))
    return torch.from_numpy(np.random.Generator(np.random.SFC64(seed)).random(shape))


def in_blocks(function: Callable[..., Tensor], *tensors: Tensor) -> Tensor:
    """`function(*tensors)`, for one that treats each of their rows alone, computed a few rows at a time."""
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
    """Standard normal draws."""
    return torch.randn(shape, generator=generator, dtype=torch.float64, device=generator.device)


def choose(weights: Tensor, chance: Tensor) -> Tensor:
    """One column [L, 1] per row of `weights` [L, Q], in proportion to them, by inverting `chance` [L, 1]."""
    cumulative = weights.cumsum(-1)
    return torch.searchsorted(cumulative, chance * cumulative[:, -1:])


def interpolate(points: Tensor, knots: Tensor, *columns: Tensor, even: bool = False) -> list[Tensor]:
    """Read each column [G] at `points` linearly, holding its end values outside `knots` [G].

    `even` promises evenly spaced knots, which saves the search.
    """
    last = len(knots) - 1
    if last > 0 and points.dtype == torch.float64 and compiled.applies(points, knots, *columns):
        flat = array(points).reshape(-1)
        places, fractions = np.empty(len(flat), np.uint32), np.empty(len(flat))
        _locate(flat, array(knots), even, places, fractions)
        return [torch.from_numpy(_read(array(each), places, fractions).reshape(points.shape)) for each in columns]
    if even:
        fraction = ((points - knots[0]) * (last / (knots[-1] - knots[0]))).clamp(0, last)
        left = fraction.detach().long().clamp_(max=last - 1)
        fraction = fraction - left
    else:
        left = torch.searchsorted(knots, points.detach().contiguous()).sub_(1).clamp_(0, last - 1)
        fraction = ((points - knots.take(left)) / knots.diff().take(left)).clamp(0, 1)
    return [torch.addcmul(column.take(left), fraction, column.diff().take(left)) for column in columns]


@loop
def _locate(points: Array, knots: Array, even: bool, places: Array, fractions: Array) -> None:
    last = len(knots) - 1
    if even:
        start, density = knots[0], last / (knots[last] - knots[0])
        for index in range(len(points)):
            along = (points[index] - start) * density
            along = 0.0 if along < 0 else last if along > last else along
            left = np.uint32(along if along < last - 1 else last - 1)
            places[index], fractions[index] = left, along - left
        return
    low = 0
    for index in range(len(points)):
        # Neighbouring points are mostly near each other, so the search gallops out from the last one's place.
        point, high, stride = points[index], low + 1, 1
        while low > 0 and knots[low] >= point:
            low, high, stride = max(0, low - stride), low, 2 * stride
        while high < last and knots[high] < point:
            low, high, stride = high, min(last, high + stride), 2 * stride
        while high - low > 1:
            middle = (low + high) >> 1
            below = knots[np.uint64(middle)] < point
            low, high = middle if below else low, high if below else middle
        fraction = (point - knots[low]) / (knots[high] - knots[low])
        places[index], fractions[index] = low, 0.0 if fraction < 0 else 1.0 if fraction > 1 else fraction


@loop
def _read(column: Array, places: Array, fractions: Array) -> Array:
    values, following = np.empty(len(places)), column[1:]
    for index in range(len(places)):
        left = column[places[index]]
        values[index] = left + fractions[index] * (following[places[index]] - left)
    return values


def gaussian_mean(values: Tensor, weights: Tensor, points: Tensor, bandwidth: float) -> Tensor:
    """The mean of `values` [N] around each of the increasing `points`, under `weights` times a Gaussian kernel.

    It takes linear time, by binning the points.
    """
    per_sigma, reach = 16, 6
    place = (points - points[0]) * (per_sigma / bandwidth)
    bins = torch.arange(int(place[-1]) + 2, dtype=place.dtype, device=place.device)
    sums = place.new_zeros(2, len(bins)).index_add_(1, place.round().long(), torch.stack([values * weights, weights]))
    lags = torch.linspace(-reach, reach, 2 * reach * per_sigma + 1, dtype=place.dtype, device=place.device)
    total, weight = torch.conv1d(sums[:, None], (-0.5 * lags**2).exp()[None, None], padding="same")[:, 0]
    return torch.div(*interpolate(place, bins, total, weight, even=True))


@contextlib.contextmanager
def one_thread() -> Iterator[None]:
    """Compute on one thread, then restore the caller's count.

    Sums are rounded differently on different thread counts, and our operations are too small to gain from more.
    """
    before = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(before)
