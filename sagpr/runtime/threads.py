"""Idle cores, lent to compiled loops while tasks run one at a time. A loop gives the same numbers on any count."""

import contextlib
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextvars import ContextVar

import torch

_LENT: ContextVar[tuple[ThreadPoolExecutor, int] | None] = ContextVar("threads", default=None)


@contextlib.contextmanager
def lent(cores: int) -> Iterator[None]:
    """Let `side_by_side` use so many cores, this thread's among them."""
    with ThreadPoolExecutor(max(1, cores - 1)) as pool:
        token = _LENT.set((pool, cores))
        try:
            yield
        finally:
            _LENT.reset(token)


def side_by_side(work: Callable[[int, int], None], most: int) -> None:
    """Call `work(share, shares)` for each of up to `most` shares, all at once."""
    if (given := _LENT.get()) is None or (shares := min(given[1], most)) < 2:
        return work(0, 1)
    others = [given[0].submit(work, share, shares) for share in range(1, shares)]
    try:
        work(0, shares)
    finally:
        wait(others)
    for other in others:
        other.result()
    return None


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
