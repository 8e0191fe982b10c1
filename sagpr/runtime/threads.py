"""Idle cores, lent to compiled loops while tasks run one at a time. A loop gives the same numbers on any count."""

import contextlib
import functools
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextvars import ContextVar

import threadpoolctl
import torch

_LENT: ContextVar[tuple[ThreadPoolExecutor, int] | None] = ContextVar("threads", default=None)
_SETTING_COUNT, _LIMITING_BLAS = threading.Lock(), threading.Lock()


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
    """Let torch compute on the calling thread alone, then restore its count. Other threads keep their own counts.

    Sums are rounded differently on different thread counts, and our operations are too small to gain from more.
    """
    before = _set_own_count(1)
    try:
        yield
    finally:
        _set_own_count(before)


def _set_own_count(count: int) -> int:
    """Set torch's thread count for the calling thread, and return what it was.

    Each thread has its own OpenMP count, but torch also makes the latest one the default of threads that start
    later. Only a new thread can read that default, or put it back without changing the count of this one.
    """
    with _SETTING_COUNT:
        if (before := torch.get_num_threads()) != count:
            default: list[int] = []
            _in_new_thread(lambda: default.append(torch.get_num_threads()))
            torch.set_num_threads(count)
            _in_new_thread(lambda: torch.set_num_threads(*default))
    return before


def _in_new_thread(work: Callable[[], None]) -> None:
    (thread := threading.Thread(target=work)).start()
    thread.join()


@functools.cache
def _blas() -> threadpoolctl.ThreadpoolController:
    return threadpoolctl.ThreadpoolController().select(user_api="blas")


@contextlib.contextmanager
def one_blas_thread() -> Iterator[None]:
    """Limit BLAS to one thread, unless another thread is doing so: only the one that set a limit can lift it."""
    with contextlib.ExitStack() as entered:
        if _LIMITING_BLAS.acquire(blocking=False):
            entered.callback(_LIMITING_BLAS.release)
            entered.enter_context(_blas().limit(limits=1))
        yield
