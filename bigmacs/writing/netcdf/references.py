"""The stacks, calibration curves and targets in `results.nc`. Each is stored whole, so loading needs no download."""

import dataclasses
import json
from collections.abc import Mapping
from typing import Any

import h5netcdf

from bigmacs.arrays import Floats
from bigmacs.data import DatedRecord, Stack
from bigmacs.data.tabulated import TabulatedGaussian
from bigmacs.reading.proxies import Target
from bigmacs.writing.names import printable
from bigmacs.writing.netcdf.arrays import put, read_records, to_json, write_records


def write_tabulated(group: h5netcdf.Group, table: TabulatedGaussian, units: str | None) -> None:
    """Write a curve's or stack's name, age, mean and σ. `units` are those of the mean and σ, if they are known."""
    group.attrs["name"] = printable(table.name)
    put(group, ("age",), age=table.age)
    put(group, ("age",), units, mean=table.mean, sigma=table.sigma)


def read_tabulated(group: h5netcdf.Group) -> tuple[str, Any, Any, Any]:
    """Read a curve's or stack's (name, age, mean, σ) from its group."""
    return str(group.attrs["name"]), group["age"][...], group["mean"][...], group["sigma"][...]


def write_stack(group: h5netcdf.Group, stack: Stack, paths: Mapping[str, Floats]) -> None:
    """Write a stack and any sample `paths` into `group`. A proxy's stack gets no units, since they are unknown."""
    units = "permil" if stack.proxy is None else None
    write_tabulated(group, stack, units)
    put(group, ("path", "age"), units, **paths)
    if stack.age_error is not None:
        put(group, ("age",), age_error=stack.age_error)
    group.attrs["proxy"] = to_json(stack.proxy)


def read_stack(group: h5netcdf.Group) -> Stack:
    """Read a stack from its group. Before format 4, every stack is of benthic δ18O and has no age error."""
    error = group["age_error"][...] if "age_error" in group.variables else None
    return Stack(*read_tabulated(group), error, json.loads(group.attrs.get("proxy", "null")))


class StoredTargets:
    """Numbers the distinct targets to store. They are compared by contents, since workers return copies."""

    def __init__(self) -> None:
        self._found: dict[tuple[Any, ...], tuple[int, dict[str, Any]]] = {}

    def number(self, target: DatedRecord | None) -> int | None:
        """The index under which `target` will be stored; a new target takes the next one. None for no target."""
        if target is None:
            return None
        fields = {field.name: getattr(target, field.name) for field in dataclasses.fields(target)}
        return self._found.setdefault(target.contents(), (len(self._found), fields))[0]

    def write(self, file: h5netcdf.File) -> None:
        """Write every target that has been given a number into the file."""
        for number, fields in self._found.values():
            write_records(file, f"proxy_targets/target_{number}", [fields], {})


def read_targets(file: h5netcdf.File) -> list[Target]:
    """Read the targets of proxies and ties from the file, in the order of their numbers."""
    if "proxy_targets" not in file.groups:
        return []
    group = file["proxy_targets"]
    return [Target(**read_records(group, f"target_{number}")[0]) for number in range(len(group.groups))]
