"""Start quickly: load a package's public names on first use, and spare the imports the garbage collector.

Imports make no garbage to speak of, and searching their objects for it is a fifth of their time.
"""

import atexit
import contextlib
import gc
from collections.abc import Callable, Iterator
from typing import Any

import lazy_loader

from sagpr.runtime.process_state import reference_counted

# New objects between two searches. Python's own count is 700 to 2,000.
_SELDOM = 50_000


def attach(name: str, file: str) -> tuple[Callable[[str], Any], Callable[[], list[str]], list[str]]:
    """`__getattr__`, `__dir__` and `__all__` for the names in the stub beside `file`."""
    load, listed, names = lazy_loader.attach_stub(name, file)
    return _raised_threshold()(load), listed, names


@reference_counted
@contextlib.contextmanager
def _raised_threshold() -> Iterator[None]:
    before = gc.get_threshold()
    gc.set_threshold(before[0] and max(before[0], _SELDOM), *before[1:])
    try:
        yield
    finally:
        gc.set_threshold(*before)


def seldom_collecting() -> contextlib.AbstractContextManager[None]:
    """For the whole of a command. Its process also skips the last search, at exit, which takes half a second."""
    atexit.register(gc.freeze)
    return _raised_threshold()
