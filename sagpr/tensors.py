"""Small tensor helpers. Everything here is float64, and takes its randomness and its device from its arguments."""

import contextlib
import hashlib
from collections.abc import Iterator

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor

Values = Tensor | ArrayLike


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
    if even:
        fraction = ((points - knots[0]) * (last / (knots[-1] - knots[0]))).clamp(0, last)
        left = fraction.detach().long().clamp_(max=last - 1)
        fraction = fraction - left
    else:
        left = torch.searchsorted(knots, points.detach().contiguous()).sub_(1).clamp_(0, last - 1)
        fraction = ((points - knots.take(left)) / knots.diff().take(left)).clamp(0, 1)
    return [torch.addcmul(column.take(left), fraction, column.diff().take(left)) for column in columns]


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
