"""Keep finished work somewhere else when it cannot be saved where it was asked for."""

import contextlib
import shutil
import tempfile
from collections.abc import Callable
from pathlib import Path

from sagpr.runtime.files import unique_name


def rescue(target: Path, write: Callable[[Path], object]) -> Path | None:
    """Call `write` on a new folder, after saving to `target` has failed. Returns the folder, or None if none worked.

    The folder is made beside `target`, or else in the working, the home or the temporary folder.
    """
    for place, mode in _places(target).items():
        folder = place / unique_name(f"{target.name[:50]}.rescued")
        try:
            folder.mkdir(mode)
        except OSError:
            continue
        try:
            write(folder)
            return folder
        except BaseException as error:
            shutil.rmtree(folder, ignore_errors=True)
            if not isinstance(error, Exception):
                raise
            if not isinstance(error, OSError):  # The fault is not the disk's, so another would not help.
                break
    return None


def _places(target: Path) -> dict[Path, int]:
    """Each place to try, with the mode of a new folder in it. The temporary one is last: it is shared, and emptied."""
    places: dict[Path, int] = {}
    for find in (lambda: target.resolve().parent, Path.cwd, Path.home, tempfile.gettempdir):
        with contextlib.suppress(OSError, RuntimeError):
            places.setdefault(Path(find()), 0o700 if find is tempfile.gettempdir else 0o777)
    return places


def save_error(target: Path, cause: Exception, advice: str) -> OSError:
    """An error that says why `target` could not be saved and what to do, with the `errno` and subclass of `cause`."""
    why = str(cause) if isinstance(cause, OSError) else f"{type(cause).__name__}: {cause}"
    number = cause.errno if isinstance(cause, OSError) else None
    error = type(OSError(number, ""))(f"Could not save {target}: {why.rstrip('.')}.\n{advice}")
    error.errno = number
    return error
