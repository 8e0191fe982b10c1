"""The proxies' targets in `results.nc`. Each is stored once, whole, so that loading needs no download."""

import dataclasses
from typing import Any

import h5netcdf
import numpy as np

from bigmacs.data.targets import DatedRecord
from bigmacs.reading.proxies import Target
from bigmacs.writing.netcdf.arrays import read_records, write_records


class StoredTargets:
    """Numbers the distinct targets. They are told apart by their contents, since each worker returns its own copy."""

    def __init__(self) -> None:
        self._found: dict[tuple[Any, ...], tuple[int, dict[str, Any]]] = {}

    def number(self, target: DatedRecord | None) -> int | None:
        """Where `target` will stand in the file."""
        if target is None:
            return None
        fields = {field.name: getattr(target, field.name) for field in dataclasses.fields(target)}
        key = tuple(value.tobytes() if isinstance(value, np.ndarray) else value for value in fields.values())
        return self._found.setdefault(key, (len(self._found), fields))[0]

    def write(self, file: h5netcdf.File) -> None:
        """Write all that have been given a number."""
        for number, fields in self._found.values():
            write_records(file, f"proxy_targets/target_{number}", [fields], {})


def read_targets(file: h5netcdf.File) -> list[Target]:
    """By their numbers. What is stored has no repeated age and no missing error, so a remark gains nothing."""
    if "proxy_targets" not in file.groups:
        return []
    group = file["proxy_targets"]
    return [Target(**read_records(group, f"target_{number}")[0]) for number in range(len(group.groups))]
