"""Start quickly: load a package's public names on first use, and run the garbage collector seldom meanwhile.

Imports make no garbage to speak of, and searching their objects for it is a fifth of their time.
"""

import atexit
import contextlib
import gc
from collections.abc import Callable, Iterator
from typing import Any

import lazy_loader

from sagpr.runtime.process_state import reference_counted

# New objects between two collections. Python's own count is 700 to 2,000.
_SELDOM = 50_000


def attach(name: str, file: str) -> tuple[Callable[[str], Any], Callable[[], list[str]], list[str]]:
    """A package's `__getattr__`, `__dir__` and `__all__`, which lazily import the names in `file`'s .pyi stub."""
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


def rare_garbage_collection() -> contextlib.AbstractContextManager[None]:
    """A context in which garbage is seldom collected. The collection at Python's exit (0.5 s) is skipped too."""
    atexit.register(gc.freeze)
    return _raised_threshold()
