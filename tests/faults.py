"""What other machines' disks do."""

import errno
import io
import os
from pathlib import Path


def fill_disk(monkeypatch, folder):
    """From now on a file under `folder` can be made, but is refused any content."""
    opened = io.open

    def full(file, mode="r", *args, **kwargs):
        if not isinstance(file, int) and set(mode) & set("wx") and Path(file).resolve().is_relative_to(folder):
            opened(file, "wb").close()
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        return opened(file, mode, *args, **kwargs)

    monkeypatch.setattr("io.open", full)
    monkeypatch.setattr("builtins.open", full)


def hold_open(monkeypatch, method, times, when=lambda source: True):
    """Make `Path.rename` or `Path.replace` fail so many times, as Windows does for an open file. Gives the refusals."""
    refusals = []

    def refusing(source, target):
        if len(refusals) < times and when(source):
            refusals.append(error := PermissionError(errno.EACCES, "The file is used by another process", str(source)))
            error.winerror = 32
            raise error
        getattr(os, method)(source, target)

    monkeypatch.setattr(Path, method, refusing)
    monkeypatch.setattr("sagpr.runtime.files._WAITS", (0,) * 5)
    return refusals
