"""A second process, for independent parts of an experiment that are too small to be worth a pool of workers."""

import contextlib
import functools
from collections.abc import Callable, Iterator
from typing import Any

import loky

from bigmacs.settings import Settings
from sagpr.runtime.executors.processes import ProcessPool
from sagpr.runtime.lazy import rare_garbage_collection

# Takes a function and its arguments, and returns a callable that waits for the function's result.
Submit = Callable[..., Callable[[], Any]]


def _run(function: Callable[..., Any], *arguments: Any) -> Any:
    with rare_garbage_collection():
        return function(*arguments)


@contextlib.contextmanager
def side_process(settings: Settings) -> Iterator[Submit]:
    """Yield a function that submits work: to a second process under the `auto` executor, else to run lazily here."""
    executor = settings.executor
    if executor.kind != "auto" or settings.device != "cpu" or (executor.workers or loky.cpu_count()) < 2:
        yield functools.partial
        return
    with contextlib.closing(ProcessPool(1)) as pool:
        process = pool.executor_for(1)
        assert process is not None
        yield lambda *work: process.submit(_run, *work).result
