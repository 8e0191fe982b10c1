"""Replace a file atomically, on any disk: without locks, with the usual permissions, and closed before renaming."""

import contextlib
import errno
import os
import secrets
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import BinaryIO

# Windows' codes for "access denied", "sharing violation" and "lock violation". It gives them while a virus scanner,
# an indexer or a syncing client has a new file open, which is seldom for long.
_IN_USE = (5, 32, 33)
_WAITS = (0.05, 0.1, 0.25, 0.5, 1.0, 2.0)


def unique_name(stem: str) -> str:
    """A file name of `stem` and a random suffix. `tempfile` is avoided, since only their owner can read its files."""
    return f"{stem}-{secrets.token_hex(4)}"


def move(rename: Callable[[Path], object], target: Path) -> None:
    """Call `rename(target)`, and retry for a few seconds while another program on Windows has the file open."""
    for wait in (*_WAITS, None):
        try:
            rename(target)
            return
        except OSError as error:
            if getattr(error, "winerror", None) not in _IN_USE:
                raise
            if wait is None:
                raise PermissionError(errno.EACCES, f"{error}. Close any program that has it open") from error
            time.sleep(wait)


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """Open a temporary file, which atomically replaces `path` if the block ends without an exception."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(unique_name(f".{path.name[:50]}.partial"))
    try:
        with partial.open("xb") as file:
            yield file
            file.flush()
            try:
                os.fsync(file.fileno())
            except OSError as error:
                if error.errno not in (errno.EINVAL, errno.ENOSYS, errno.ENOTSUP):  # Some network disks have no fsync.
                    raise
        move(partial.replace, path)
    except BaseException:
        with contextlib.suppress(OSError):
            partial.unlink()
        raise
