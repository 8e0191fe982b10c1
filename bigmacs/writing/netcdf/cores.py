"""The cores' own data in `results.nc`: a group for each kind of evidence that has rows, and the rest as JSON."""

import dataclasses
import json
from collections.abc import Callable, Sequence
from typing import Any

import h5netcdf

from bigmacs.cores import Core, of_kind, tables_of
from bigmacs.data import Curve, Site
from bigmacs.evidence import KINDS, Table
from bigmacs.evidence.table import LATER_COLUMNS
from bigmacs.reading.proxies import Proxy, Target, Ties
from bigmacs.settings import CoreSettings, given, update
from bigmacs.writing.netcdf.arrays import split, to_json, write_rows
from bigmacs.writing.netcdf.references import StoredTargets, read_tabulated, write_tabulated

_CURVE_PREFIX = "curve_"
# The public class of each kind of evidence whose tables have a target.
_WITH_TARGETS: dict[str, Callable[..., Table]] = {"proxies": Proxy, "ties": Ties}


def write_cores(group: h5netcdf.Group, cores: Sequence[Core], targets: StoredTargets) -> None:
    """Write the `cores` into `group`. Each table's target is stored as an index into `targets`, to be written later."""
    curves = list(dict.fromkeys(core.custom_curve for core in cores if core.custom_curve))
    for number, curve in enumerate(curves):
        write_tabulated(group.create_group(f"{_CURVE_PREFIX}{number}"), curve, "kyr")
    described = [
        {
            "name": core.name,
            "settings": given(core.settings),
            "custom_curve": core.custom_curve and f"{_CURVE_PREFIX}{curves.index(core.custom_curve)}",
            "site": dataclasses.asdict(core.site),
            **{name: [_attributes(each, targets) for each in tables_of(core, KINDS[name])] for name in _WITH_TARGETS},
        }
        for core in cores
    ]
    group.attrs["cores"] = to_json(described)
    for name, kind in KINDS.items():
        if any(len(of_kind(core, kind)) for core in cores):
            owners = [core.name for core in cores for _ in tables_of(core, kind)]
            rows = [kind.stored_columns(table) for core in cores for table in tables_of(core, kind)]
            write_rows(group.create_group(name), "row", owners, rows)
            for column, unit in kind.units.items():
                group[name][column].attrs["units"] = unit


def unknown_kinds(group: h5netcdf.Group) -> list[str]:
    """The names of the kinds of evidence that a group of cores holds, and that are not registered."""
    return [name for name in group.groups if name not in KINDS and not name.startswith(_CURVE_PREFIX)]


def read_cores(group: h5netcdf.Group, targets: Sequence[Target]) -> list[Core]:
    """The cores that `write_cores` wrote into `group`, without any `unknown_kinds`."""
    described = json.loads(group.attrs["cores"])
    curves = {name: Curve(*read_tabulated(group[name])) for name in group.groups if name.startswith(_CURVE_PREFIX)}
    absent = LATER_COLUMNS if group.parent.attrs["format_version"] < 3 else {}
    tables: list[dict[str, Any]] = [{} for _ in described]
    for name in filter(group.groups.__contains__, KINDS):
        keys = [key for key in KINDS[name].column_names() if key not in absent]
        split_columns = zip(*(split(group[name], key) for key in keys), strict=True)
        stored = (dict(zip(keys, columns, strict=True)) for columns in split_columns)
        for core, own in zip(described, tables, strict=True):
            if name in _WITH_TARGETS:
                built = [_with_target(name, each | next(stored), targets) for each in core[name]]
            else:
                built = [KINDS[name].table(**next(stored))]
            own[name] = built[0] if KINDS[name].one_per_core else built
    return [
        Core(
            core["name"],
            custom_curve=core["custom_curve"] and curves[core["custom_curve"]],
            settings=update(CoreSettings(), core["settings"]),
            site=Site(**core.get("site", {})),
        ).with_tables(**own)
        for core, own in zip(described, tables, strict=True)
    ]


def _attributes(table: Any, targets: StoredTargets) -> dict[str, Any]:
    """The fields of a table that are not columns, with its target as an index into `targets`."""
    return {name: getattr(table, name) for name in table._attributes} | {"target": targets.number(table.target)}


def _with_target(kind: str, fields: dict[str, Any], targets: Sequence[Target]) -> Table:
    return _WITH_TARGETS[kind](**fields | {"target": None if fields["target"] is None else targets[fields["target"]]})
