"""A disk that fills up while HDF5 is writing."""

import errno
import io

import h5netcdf
import numpy as np
import pytest

from bigmacs.writing.netcdf.sink import sink

NUMBERS = np.arange(30_000.0).reshape(100, -1)


class SmallDisk:
    """A path whose file takes a few kB at a time, up to so many bytes."""

    def __init__(self, path, room):
        self.path, self.room = path, room

    def open(self, mode, buffering):
        room = self.room

        class File(io.FileIO):
            def write(self, data):
                if self.tell() >= room:
                    raise OSError(errno.ENOSPC, "No space left on device")
                return super().write(data[: min(4000, room - self.tell())])

        return File(self.path, mode)


def write(path):
    with sink(path) as stream, h5netcdf.File(stream, "w") as file:
        file.dimensions = dict(zip("yx", NUMBERS.shape, strict=True))
        for name in "ab":
            variable = file.create_variable(name, ("y", "x"), float)
            variable[:, :100], variable[:, 100:] = NUMBERS[:, :100], NUMBERS[:, 100:]
        np.testing.assert_array_equal(file["a"][...], NUMBERS)


def test_a_disk_with_room_gets_the_whole_file(tmp_path):
    write(SmallDisk(tmp_path / "file.nc", 10**6))
    with h5netcdf.File(tmp_path / "file.nc") as file:
        np.testing.assert_array_equal(file["b"][...], NUMBERS)


@pytest.mark.parametrize("room", [0, 500, 100_000, 400_000])
def test_a_disk_that_fills_raises_its_error_once_hdf5_has_finished(room, tmp_path):
    with pytest.raises(OSError, match="No space left"):
        write(SmallDisk(tmp_path / "file.nc", room))
