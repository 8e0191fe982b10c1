"""`results.nc`: a whole result as numbers, text and JSON. Loading it runs no code. docs/outputs.md has the layout.

The cores' rows are joined end to end, so the file has the same few variables for one core as for hundreds, and a
core's name is never part of a path.
"""

import dataclasses
import itertools
import json
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import h5netcdf
import numpy as np
from h5py import string_dtype

from bigmacs.data.cores import LATER_COLUMNS, TABLES, Core
from bigmacs.data.curves import Curve
from bigmacs.data.series import Series
from bigmacs.data.sites import Site
from bigmacs.data.stacks import Stack
from bigmacs.errors import InputError, Note
from bigmacs.results.age_model import AgeModel, Diagnostics
from bigmacs.results.record import RunRecord
from bigmacs.results.scatter import MixedScatter, Scatter, StudentScatter
from bigmacs.settings import CoreSettings, ModelSettings, Settings, flatten, update
from bigmacs.writing.names import printable

FILE_NAME = "results.nc"
FORMAT_VERSION = 3
# Format 1 stores no scatter. These are the (a, b) of each model in the release that wrote it.
_FORMAT_1_SCATTER = {"continuous": (2.0, 2.0), "matlab": (10.0, 11.0), "paper": (3.0, 4.0)}
_SCATTERS: dict[str, type[Scatter]] = {"student": StudentScatter, "mixed": MixedScatter}
_SCATTER_DRAWS = {"sigma": "kyr", "wide_sigma": "kyr", "reworked_share": "1", "common": "1"}
_OUTLIERS = {"d18o": "d18o_outlier", "radiocarbon": "radiocarbon_outlier", "ages": "ages_outlier"}
_PATHS = {"paths": "stack_paths", "noisy_paths": "stack_noisy_paths"}
_UNITS = {
    **dict.fromkeys(("depth", "bottom", "thickness", "depth_error"), "m"),
    **dict.fromkeys(("age", "error", "reservoir", "reservoir_error", "length"), "kyr"),
    **dict.fromkeys(("value", "shift", "paths", "noisy_paths"), "permil"),
    "average_rate": "m/kyr",
}


def write_netcdf(result: RunRecord, path: Path) -> None:
    """Write everything but the timings, which would make equal results differ."""
    models = list(result.age_models.values())
    record = {
        "settings": flatten(result.settings),
        "versions": dict(result.versions),
        "notes": [dataclasses.asdict(note) for note in result.notes],
        "failures": dict(result.failures),
        "changes": list(result.changes),
        "converged": result.converged,
        "diagnostics": [dataclasses.asdict(model.diagnostics) for model in models],
        "priors": [model.priors for model in models],
        "regime_matrix": result.regime_matrix,
    }
    with h5netcdf.File(path, "w") as file:
        file.attrs.update(format="bigmacs", format_version=FORMAT_VERSION, model=result.settings.model.name)
        file.attrs["seed"] = result.settings.seed if result.settings.seed < 2**63 else str(result.settings.seed)
        file.attrs.update({key: _json(value) for key, value in record.items()})
        _write_ages(file, models)
        _write_scatters(file.create_group("scatter"), models)
        _write_cores(file.create_group("inputs"), result.inputs)
        _write_cores(used := file.create_group("used"), [model.core for model in models])
        for table in filter(used.groups.__contains__, _OUTLIERS):
            probability = np.concatenate([getattr(model, _OUTLIERS[table]) for model in models])
            _put(used[table], ("row",), outlier_probability=probability)
        _write_series(file, "target", result.target)
        _write_series(file, "stack", result.stack)
        for name, field in _PATHS.items():
            if (paths := getattr(result, field)) is not None:
                _put(file["stack"], ("path", "age"), **{name: paths})


def _json(value: Any) -> str:
    return json.dumps(value, default=lambda array: array.tolist())


def _put(group: h5netcdf.Group, dimensions: tuple[str, ...], **arrays: Any) -> None:
    for name, values in arrays.items():
        array = np.asarray(values)
        for dimension, size in zip(dimensions, array.shape, strict=True):
            if dimension not in group.dimensions:
                group.dimensions[dimension] = size
        if array.dtype.kind in "UO":
            array = np.array([printable(text) for text in array.tolist()], dtype=string_dtype())
        variable = group.create_variable(name, dimensions, array.dtype, data=array)
        if name in _UNITS:
            variable.attrs["units"] = _UNITS[name]


def _write_rows(group: h5netcdf.Group, dimension: str, cores: Sequence[Core], rows: list[Mapping[str, Any]]) -> None:
    """Each core's columns, joined end to end."""
    counts = [len(columns["depth"]) for columns in rows]
    group.attrs["counts"] = np.array(counts)
    joined = {name: np.concatenate([columns[name] for columns in rows]) for name in rows[0]}
    _put(group, (dimension,), core=np.repeat(np.array([core.name for core in cores], dtype=object), counts), **joined)


def _write_ages(file: h5netcdf.File, models: list[AgeModel]) -> None:
    cores, constant = [model.core for model in models], file.create_group("constant_data")
    _write_rows(constant, "point", cores, [{"depth": m.depth, "average_rate": m.average_rate} for m in models])
    parameters = {"shift": [float(m.shift) for m in models], "scale": [float(m.scale) for m in models]}
    _put(file.create_group("parameters"), ("core",), core=[core.name for core in cores], **parameters)
    posterior = file.create_group("posterior")
    _put(posterior, ("chain",), chain=[0])
    _put(posterior, ("draw",), draw=np.arange(len(models[0].draws)))
    posterior.dimensions["point"] = sum(len(model.depth) for model in models)
    age = posterior.create_variable("age", ("chain", "draw", "point"), np.float64)
    age.attrs["units"] = "kyr"
    for model, points in zip(models, _slices(constant), strict=True):
        age[0, :, points] = model.draws


def _write_scatters(group: h5netcdf.Group, models: list[AgeModel]) -> None:
    """Each core's kind of scatter and its constants as JSON, and what differs from draw to draw as arrays."""
    kinds, described = {kind: name for name, kind in _SCATTERS.items()}, []
    for model in models:
        constants = {key: value for key, value in vars(model.scatter).items() if key not in _SCATTER_DRAWS}
        described.append({"kind": kinds[type(model.scatter)], **constants})
    group.attrs["cores"] = _json(described)
    if any(isinstance(model.scatter, MixedScatter) for model in models):
        _put(group, ("core",), core=[model.core.name for model in models])
        absent = np.full(len(models[0].draws), np.nan)
        for name, units in _SCATTER_DRAWS.items():
            draws = [getattr(model.scatter, name, None) for model in models]
            _put(group, ("core", "draw"), **{name: [absent if each is None else each for each in draws]})
            group[name].attrs["units"] = units


def _write_cores(group: h5netcdf.Group, cores: Sequence[Core]) -> None:
    curves = list(dict.fromkeys(core.custom_curve for core in cores if core.custom_curve))
    for number, curve in enumerate(curves):
        _write_series(group, f"curve_{number}", curve, "kyr")
    group.attrs["cores"] = _json(
        [
            {
                "name": core.name,
                "settings": {key: value for key, value in flatten(core.settings).items() if value is not None},
                "custom_curve": core.custom_curve and f"curve_{curves.index(core.custom_curve)}",
                "site": dataclasses.asdict(core.site),
            }
            for core in cores
        ]
    )
    for table in TABLES:
        if any(len(getattr(core, table)) for core in cores):
            _write_rows(group.create_group(table), "row", cores, [getattr(core, table).columns() for core in cores])


def _write_series(parent: h5netcdf.Group, name: str, series: Series | None, units: str = "permil") -> None:
    if series is not None:
        group = parent.create_group(name)
        group.attrs["name"] = printable(series.name)
        _put(group, ("age",), age=series.age, mean=series.mean, sigma=series.sigma)
        group["mean"].attrs["units"] = group["sigma"].attrs["units"] = units


def read_netcdf(path: str | os.PathLike[str]) -> RunRecord:
    """The record in a folder or a `results.nc`, without timings. Any fault of the file is an `InputError`."""
    path = Path(path).expanduser()
    path = path / FILE_NAME if path.is_dir() else path
    if not path.is_file():
        raise InputError(f"There is no result at {path}.")
    try:
        with h5netcdf.File(path, "r", decode_vlen_strings=True) as file:
            if file.attrs.get("format") != "bigmacs":
                raise InputError(f"{path} is not a result of bigmacs.")
            if (version := file.attrs["format_version"]) > FORMAT_VERSION:
                raise InputError(
                    f"{path} has format {version}, and this release reads up to {FORMAT_VERSION}. Upgrade bigmacs."
                )
            return _read_result(file)
    except InputError:
        raise
    except (OSError, LookupError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(f"{path} is damaged, or is not a result of bigmacs ({error}).") from None


def _slices(group: h5netcdf.Group) -> list[slice]:
    ends = np.r_[0, np.cumsum(group.attrs["counts"])].tolist()
    return [slice(*pair) for pair in itertools.pairwise(ends)]


def _split(group: h5netcdf.Group, name: str) -> list[Any]:
    column = group[name][...]
    return [column[rows] for rows in _slices(group)]


def _read_series(group: h5netcdf.Group) -> tuple[str, Any, Any, Any]:
    return str(group.attrs["name"]), group["age"][...], group["mean"][...], group["sigma"][...]


def _read_cores(group: h5netcdf.Group) -> list[Core]:
    described = json.loads(group.attrs["cores"])
    curves = {name: Curve(*_read_series(group[name])) for name in group.groups if name.startswith("curve_")}
    absent = LATER_COLUMNS if group.parent.attrs["format_version"] < 3 else {}
    tables: list[dict[str, Any]] = [{} for _ in described]
    for name, kind in TABLES.items():
        if name in group.groups:
            keys = [field.name for field in dataclasses.fields(kind) if field.name not in absent]
            columns = {key: _split(group[name], key) for key in keys}
            for number, own in enumerate(tables):
                own[name] = kind(**{key: parts[number] for key, parts in columns.items()})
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


def _read_scatters(group: h5netcdf.Group) -> list[Scatter]:
    scatters = []
    for number, fields in enumerate(json.loads(group.attrs["cores"])):
        if (kind := _SCATTERS[fields.pop("kind")]) is MixedScatter:
            fields |= {name: group[name][number] for name in _SCATTER_DRAWS if name != "common" or fields.get("shared")}
        scatters.append(kind(**fields))
    return scatters


def _added_in_format_2(file: h5netcdf.File, model: ModelSettings, count: int) -> dict[str, list[Any]]:
    """The `scatter` and `priors` of each of `count` cores. For format 1, what its run's `model` settings imply."""
    if file.attrs["format_version"] > 1:
        return {"scatter": _read_scatters(file["scatter"]), "priors": json.loads(file.attrs["priors"])}
    a, b = _FORMAT_1_SCATTER[model.name]
    scatter = StudentScatter(model.radiocarbon_a or a, model.radiocarbon_b or b)
    return {"scatter": [scatter] * count, "priors": [None] * count}


def _read_models(file: h5netcdf.File, settings: Settings) -> dict[str, AgeModel]:
    used, constant, cores = file["used"], file["constant_data"], _read_cores(file["used"])
    fields = {
        "core": cores,
        "draws": [file["posterior/age"][0, :, points] for points in _slices(constant)],
        "diagnostics": [Diagnostics(**figures) for figures in json.loads(file.attrs["diagnostics"])],
        **{name: _split(constant, name) for name in ("depth", "average_rate")},
        **{name: file["parameters"][name][...].tolist() for name in ("shift", "scale")},
        **{
            field: _split(used[table], "outlier_probability") if table in used.groups else [np.empty(0)] * len(cores)
            for table, field in _OUTLIERS.items()
        },
        **_added_in_format_2(file, settings.model, len(cores)),
    }
    return {core.name: AgeModel(**{key: each[n] for key, each in fields.items()}) for n, core in enumerate(cores)}


def _read_result(file: h5netcdf.File) -> RunRecord:
    def record(key: str) -> Any:
        return json.loads(file.attrs[key])

    stacks = {name: Stack(*_read_series(file[name])) for name in ("target", "stack") if name in file.groups}
    stored = file["stack"].variables if "stack" in stacks else {}
    settings = update(Settings(), record("settings"))
    return RunRecord(
        age_models=_read_models(file, settings),
        failures=record("failures"),
        inputs=tuple(_read_cores(file["inputs"])),
        target=stacks.get("target"),
        stack=stacks.get("stack"),
        **{field: stored[name][...] for name, field in _PATHS.items() if name in stored},
        regime_matrix=record("regime_matrix") and np.array(record("regime_matrix")),
        changes=tuple(record("changes")),
        converged=record("converged"),
        settings=settings,
        notes=tuple(Note(**note) for note in record("notes")),
        versions=record("versions"),
        timings={},
    )
