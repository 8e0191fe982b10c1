"""A second process, for the parts of an experiment that are too small for workers and do not wait for each other."""

import contextlib
import functools
from collections.abc import Callable, Iterator
from typing import Any

import loky

from bigmacs.settings import Settings
from sagpr.runtime.executors.processes import ProcessPool
from sagpr.runtime.lazy import seldom_collecting

# Takes a function and its arguments, and returns what to call for the outcome.
Start = Callable[..., Callable[[], Any]]


def _run(function: Callable[..., Any], *arguments: Any) -> Any:
    with seldom_collecting():
        return function(*arguments)


@contextlib.contextmanager
def beside(settings: Settings) -> Iterator[Start]:
    """Under the `auto` executor, work starts at once in that process. Otherwise it is done here, when asked for."""
    executor = settings.executor
    if executor.kind != "auto" or settings.device != "cpu" or (executor.workers or loky.cpu_count()) < 2:
        yield functools.partial
        return
    with contextlib.closing(ProcessPool(1)) as pool:
        process = pool.executor_for(1)
        assert process is not None
        yield lambda *work: process.submit(_run, *work).result
