"""Stacks and calibration curves in `results.nc`."""

import json
from collections.abc import Mapping
from typing import Any

import h5netcdf

from bigmacs.data.cores import Floats
from bigmacs.data.series import Series
from bigmacs.data.stacks import Stack
from bigmacs.writing.names import printable
from bigmacs.writing.netcdf.arrays import put, to_json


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
