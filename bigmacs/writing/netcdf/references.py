"""The stacks, calibration curves and targets in `results.nc`. Each is stored whole, so loading needs no download."""

import dataclasses
import json
from collections.abc import Mapping
from typing import Any

import h5netcdf
import numpy as np

from bigmacs.arrays import Floats
from bigmacs.data.series import Series
from bigmacs.data.stacks import Stack
from bigmacs.data.targets import DatedRecord
from bigmacs.reading.proxies import Target
from bigmacs.writing.names import printable
from bigmacs.writing.netcdf.arrays import put, read_records, to_json, write_records


def write_series(group: h5netcdf.Group, series: Series, units: str | None) -> None:
    """Its name and columns. `units` are those of the mean and σ, if they are known."""
    group.attrs["name"] = printable(series.name)
    put(group, ("age",), age=series.age)
    put(group, ("age",), units, mean=series.mean, sigma=series.sigma)


def read_series(group: h5netcdf.Group) -> tuple[str, Any, Any, Any]:
    """The name, age, mean and σ."""
    return str(group.attrs["name"]), group["age"][...], group["mean"][...], group["sigma"][...]


def write_stack(group: h5netcdf.Group, stack: Stack, paths: Mapping[str, Floats]) -> None:
    """A stack with any sample `paths`. That of a proxy claims no units, since nothing says what the proxy's are."""
    units = "permil" if stack.proxy is None else None
    write_series(group, stack, units)
    put(group, ("path", "age"), units, **paths)
    if stack.age_error is not None:
        put(group, ("age",), age_error=stack.age_error)
    group.attrs["proxy"] = to_json(stack.proxy)


def read_stack(group: h5netcdf.Group) -> Stack:
    """Before format 4, every stack is of benthic δ18O and has no age error."""
    error = group["age_error"][...] if "age_error" in group.variables else None
    return Stack(*read_series(group), error, json.loads(group.attrs.get("proxy", "null")))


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
