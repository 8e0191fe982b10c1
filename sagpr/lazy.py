"""A package's public names, loaded on first use."""

import gc
from collections.abc import Callable
from typing import Any

import lazy_loader


def attach(name: str, file: str) -> tuple[Callable[[str], Any], Callable[[], list[str]], list[str]]:
    """`__getattr__`, `__dir__` and `__all__` for the names in the stub beside `file`."""
    load, listed, names = lazy_loader.attach_stub(name, file)

    def load_without_collecting(attribute: str) -> Any:
        # Imports make no garbage to speak of, and searching their objects for it is a fifth of their time.
        collecting = gc.isenabled()
        gc.disable()
        try:
            return load(attribute)
        finally:
            if collecting:
                gc.enable()

    return load_without_collecting, listed, names
