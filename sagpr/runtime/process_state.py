"""Temporary changes to process-wide state, which are undone correctly when threads overlap. No torch is imported."""

import contextlib
import functools
import re
import threading
import warnings
from collections.abc import Callable, Iterator
from typing import Any, cast


def reference_counted(change: Callable[[], contextlib.AbstractContextManager[Any]]) -> Callable[[], Any]:
    """Share a context between threads: the first to enter makes the `change`, and the last to leave undoes it."""
    lock, entered, users = threading.Lock(), contextlib.ExitStack(), 0

    @functools.wraps(change)
    def shared() -> Iterator[None]:
        nonlocal users
        with lock:
            if not users:
                entered.enter_context(change())
            users += 1
        try:
            yield
        finally:
            with lock:
                users -= 1
                if not users:
                    entered.close()

    return contextlib.contextmanager(shared)


@contextlib.contextmanager
def ignoring_warnings(message: str = "", module: str = "") -> Iterator[None]:
    """Ignore warnings that match these regexes. Unlike `catch_warnings`, leaving keeps other threads' new filters."""
    own, filters = ("ignore", re.compile(message), Warning, re.compile(module), 0), cast(list, warnings.filters)
    filters.insert(0, own)
    try:
        yield
    finally:
        with contextlib.suppress(ValueError):  # The filters may have been reset meanwhile.
            filters.remove(own)
