"""The cores' own data in `results.nc`."""

import dataclasses
import json
from collections.abc import Sequence
from typing import Any

import h5netcdf
import numpy as np

from bigmacs.data.cores import LATER_COLUMNS, TABLES, Core
from bigmacs.data.curves import Curve
from bigmacs.data.sites import Site
from bigmacs.reading.proxies import Proxy, Target
from bigmacs.settings import CoreSettings, flatten, update
from bigmacs.writing.netcdf.arrays import put, split, to_json, write_rows
from bigmacs.writing.netcdf.series import read_series, write_series
from bigmacs.writing.netcdf.targets import StoredTargets


def write_cores(group: h5netcdf.Group, cores: Sequence[Core], targets: StoredTargets) -> None:
    """A group for each table that has rows, and the rest as JSON."""
    curves = list(dict.fromkeys(core.custom_curve for core in cores if core.custom_curve))
    for number, curve in enumerate(curves):
        write_series(group.create_group(f"curve_{number}"), curve, "kyr")
    group.attrs["cores"] = to_json(
        [
            {
                "name": core.name,
                "settings": {key: value for key, value in flatten(core.settings).items() if value is not None},
                "custom_curve": core.custom_curve and f"curve_{curves.index(core.custom_curve)}",
                "site": dataclasses.asdict(core.site),
                "proxies": [
                    {"name": each.name, "target": targets.number(each.target), "sign": each.sign}
                    for each in core.proxies
                ],
            }
            for core in cores
        ]
    )
    for table in TABLES:
        if any(len(getattr(core, table)) for core in cores):
            rows = [getattr(core, table).columns() for core in cores]
            write_rows(group.create_group(table), "row", [core.name for core in cores], rows)
    if "d18o" in group.groups:
        group["d18o/value"].attrs["units"] = "permil"
    if proxies := [proxy for core in cores for proxy in core.proxies]:
        owners = [core.name for core in cores for _ in core.proxies]
        write_rows(stored := group.create_group("proxies"), "row", owners, [each.columns() for each in proxies])
        names = np.array([each.name for each in proxies], dtype=object)
        put(stored, ("row",), proxy=np.repeat(names, [len(each) for each in proxies]))


def read_cores(group: h5netcdf.Group, targets: Sequence[Target]) -> list[Core]:
    """The cores of a group, whose proxies share the `targets`."""
    described = json.loads(group.attrs["cores"])
    curves = {name: Curve(*read_series(group[name])) for name in group.groups if name.startswith("curve_")}
    absent = LATER_COLUMNS if group.parent.attrs["format_version"] < 3 else {}
    tables: list[dict[str, Any]] = [{} for _ in described]
    for name, kind in TABLES.items():
        if name in group.groups:
            keys = [field.name for field in dataclasses.fields(kind) if field.name not in absent]
            columns = {key: split(group[name], key) for key in keys}
            for number, own in enumerate(tables):
                own[name] = kind(**{key: parts[number] for key, parts in columns.items()})
    if "proxies" in group.groups:
        rows = zip(*(split(group["proxies"], key) for key in ("depth", "value", "origin")), strict=True)
        for core, own in zip(described, tables, strict=True):
            own["proxies"] = [_proxy(each, next(rows), targets) for each in core["proxies"]]
    return [
        Core(
            core["name"],
            custom_curve=core["custom_curve"] and curves[core["custom_curve"]],
            settings=update(CoreSettings(), core["settings"]),
            site=Site(**core.get("site", {})),
            **own,
        )
        for core, own in zip(described, tables, strict=True)
    ]


def _proxy(described: dict[str, Any], columns: tuple[Any, ...], targets: Sequence[Target]) -> Proxy:
    depth, value, origin = columns
    target = None if described["target"] is None else targets[described["target"]]
    return Proxy(described["name"], depth, value, target, described["sign"], origin=origin)
