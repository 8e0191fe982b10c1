"""A file object whose writes never fail, since a failed write, as on a full disk, crashes HDF5 and the interpreter."""

import contextlib
import io
from collections.abc import Iterator
from pathlib import Path
from typing import Any


class _FailSafeFile(io.RawIOBase):
    """A stream that writes to a file until its first `failure`, and from then on to a copy in memory."""

    def __init__(self, file: io.FileIO) -> None:
        self._to: io.FileIO | io.BytesIO = file
        self.failure: OSError | None = None

    def _fail(self, error: OSError, position: int) -> None:
        file, self._to, self.failure = self._to, io.BytesIO(), error
        with contextlib.suppress(OSError):
            file.seek(0)
            self._to.write(file.read())
        self._to.seek(position)

    def write(self, data: Any) -> int:
        whole, position = memoryview(data).cast("B"), self.tell()
        try:
            rest = whole
            while rest:
                rest = rest[self._to.write(rest) :]
        except OSError as error:
            self._fail(error, position)
            self._to.write(whole)
        return len(whole)

    def truncate(self, size: int | None = None) -> int:
        try:
            return self._to.truncate(size)
        except OSError as error:
            self._fail(error, self.tell())
            return self._to.truncate(size)

    def readinto(self, buffer: Any) -> int | None:
        return self._to.readinto(buffer)

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        return self._to.seek(offset, whence)


@contextlib.contextmanager
def sink(path: Path) -> Iterator[io.RawIOBase]:
    """Yield a new file at `path` whose writes never fail. If one would have, its error is raised at the end."""
    with path.open("w+b", buffering=0) as file:
        yield (stream := _FailSafeFile(file))
        if stream.failure:
            raise stream.failure
