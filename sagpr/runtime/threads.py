"""Thread counts: one for torch and BLAS, and a pool for compiled loops, whose results do not depend on its size."""

import contextlib
import functools
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextvars import ContextVar

import threadpoolctl
import torch

_POOL: ContextVar[tuple[ThreadPoolExecutor | None, int]] = ContextVar("threads", default=(None, 1))
_SETTING_COUNT, _LIMITING_BLAS = threading.Lock(), threading.Lock()


@contextlib.contextmanager
def thread_pool(cores: int) -> Iterator[None]:
    """A context in which `in_parallel` may use this many threads, the calling one included."""
    with ThreadPoolExecutor(max(1, cores - 1)) as pool:
        token = _POOL.set((pool, cores))
        try:
            yield
        finally:
            _POOL.reset(token)


def in_parallel(work: Callable[[int, int], None], most: int) -> None:
    """Call `work(i, n)` for each i < n in parallel, where n is the `thread_pool`'s size, but no more than `most`."""
    pool, cores = _POOL.get()
    if pool is None or (shares := min(cores, most)) < 2:
        work(0, 1)
        return
    others = [pool.submit(work, share, shares) for share in range(1, shares)]
    try:
        work(0, shares)
    finally:
        wait(others)
    for other in others:
        other.result()


@contextlib.contextmanager
def one_thread() -> Iterator[None]:
    """A context in which torch's thread count is 1 for the calling thread. Other threads keep their own counts.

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
