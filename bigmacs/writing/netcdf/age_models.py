"""The age models in `results.nc`: their draws, their fitted parameters, and the time scale that they are on."""

import dataclasses
import json
from collections.abc import Sequence
from typing import Any

import h5netcdf
import numpy as np

from bigmacs.cores import Core
from bigmacs.data import Stack
from bigmacs.reading.proxies import Target
from bigmacs.results.age_model import OUTLIER_FIELDS, AgeModel
from bigmacs.results.diagnostics import Diagnostics
from bigmacs.results.proxy_fit import ProxyFit
from bigmacs.results.scatter import MixedScatter, Scatter, StudentScatter
from bigmacs.results.time_scale import TimeScale
from bigmacs.settings import ModelSettings
from bigmacs.writing.names import printable
from bigmacs.writing.netcdf import arrays
from bigmacs.writing.netcdf.cores import read_cores, write_cores
from bigmacs.writing.netcdf.references import StoredTargets

_SCALE_DIMENSIONS = {"age": ("knot",), "error": ("draw", "knot"), "limits": ("side", "point")}
# Format 1 stores no scatter. These are the (a, b) of each model in the release that wrote it.
_FORMAT_1_SCATTER = {"continuous": (2.0, 2.0), "matlab": (10.0, 11.0), "paper": (3.0, 4.0)}
_LAWS: dict[str, type[Scatter]] = {each.law: each for each in (StudentScatter, MixedScatter)}


def write_models(file: h5netcdf.File, models: Sequence[AgeModel], targets: StoredTargets) -> None:
    """Write every field of the age `models` into the file, with the data that they used."""
    file.attrs["diagnostics"] = arrays.to_json([dataclasses.asdict(model.diagnostics) for model in models])
    for name in ("priors", "is_absolute"):
        file.attrs[name] = arrays.to_json([getattr(model, name) for model in models])
    _write_ages(file, models)
    _write_scatters(file.create_group("scatter"), models)
    write_cores(used := file.create_group("used"), [model.core for model in models], targets)
    for table in filter(used.groups.__contains__, OUTLIER_FIELDS):
        probability = np.concatenate([getattr(model, OUTLIER_FIELDS[table]) for model in models])
        arrays.put(used[table], ("row",), outlier_probability=probability)
    fits = [{"core": model.core.name, **vars(fit)} for model in models for fit in model.proxy_fits.values()]
    arrays.write_records(file, "proxy_fits", fits, {})
    scales = [{"core": model.core.name, **vars(model.time_scale)} for model in models if model.time_scale]
    arrays.write_records(file, "time_scales", scales, _SCALE_DIMENSIONS)


def _write_ages(file: h5netcdf.File, models: Sequence[AgeModel]) -> None:
    names, labels = [model.core.name for model in models], [model.ages_are for model in models]
    rows = [{"depth": model.depth, "average_rate": model.average_rate} for model in models]
    arrays.write_rows(file.create_group("constant_data"), "point", names, rows)
    parameters = file.create_group("parameters")
    arrays.put(parameters, ("core",), core=names, scale=[float(model.scale) for model in models], ages_are=labels)
    arrays.put(parameters, ("core",), "permil", shift=[float(model.shift) for model in models])
    posterior = file.create_group("posterior")
    arrays.put(posterior, ("chain",), chain=[0])
    arrays.put(posterior, ("draw",), draw=np.arange(len(models[0].draws)))
    draws = [np.asarray(model.draws, dtype=np.float64)[None] for model in models]
    arrays.put_joined(posterior, "age", ("chain", "draw", "point"), draws)
    label = labels[0] if len(set(labels)) == 1 else "on several time scales: see /parameters/ages_are"
    posterior["age"].attrs["ages_are"] = printable(label)


def _write_scatters(group: h5netcdf.Group, models: Sequence[AgeModel]) -> None:
    """Write each core's radiocarbon error distribution: its kind and constants as JSON, per-draw values as arrays."""
    scatters = [model.scatter for model in models]
    constants = [{key: value for key, value in vars(each).items() if key not in each.per_draw} for each in scatters]
    described = [{"kind": each.law, **own} for each, own in zip(scatters, constants, strict=True)]
    group.attrs["cores"] = arrays.to_json(described)
    if per_draw := {name: units for each in scatters for name, units in each.per_draw.items()}:
        arrays.put(group, ("core",), core=[model.core.name for model in models])
        absent = np.full(len(models[0].draws), np.nan)
        for name, units in per_draw.items():
            draws = [vars(each).get(name) for each in scatters]
            arrays.put(group, ("core", "draw"), units, **{name: [absent if each is None else each for each in draws]})


def read_models(
    file: h5netcdf.File, targets: Sequence[Target], settings: ModelSettings, stack: Stack | None
) -> dict[str, AgeModel]:
    """Read the file's age models, by name. Those of an older format are completed from `settings` and `stack`."""
    used, constant, version = file["used"], file["constant_data"], file.attrs["format_version"]
    cores = read_cores(used, targets)
    fields: dict[str, list[Any]] = {
        "core": cores,
        "draws": [file["posterior/age"][0, :, points] for points in arrays.slices(constant.attrs["counts"])],
        "diagnostics": [Diagnostics(**figures) for figures in json.loads(file.attrs["diagnostics"])],
        "scatter": _read_scatters(file, settings, len(cores)),
        **{name: arrays.split(constant, name) for name in ("depth", "average_rate")},
        **{name: file["parameters"][name][...].tolist() for name in ("shift", "scale")},
    }
    no_rows = [np.empty(0)] * len(cores)
    for table, field in OUTLIER_FIELDS.items():
        fields[field] = arrays.split(used[table], "outlier_probability") if table in used.groups else no_rows
    if version > 1:
        fields["priors"] = json.loads(file.attrs["priors"])
    if version > 3:
        fits: dict[str, dict[str, ProxyFit]] = {core.name: {} for core in cores}
        for record in arrays.read_records(file, "proxy_fits"):
            own = fits[record.pop("core")]
            own[record["name"]] = ProxyFit(**record)
        scales = {record.pop("core"): TimeScale(**record) for record in arrays.read_records(file, "time_scales")}
        fields["proxy_fits"], fields["time_scale"] = list(fits.values()), [scales.get(core.name) for core in cores]
        fields["is_absolute"] = json.loads(file.attrs["is_absolute"])
    else:
        fields["time_scale"] = [_implied_time_scale(core, stack) for core in cores]
    return {core.name: AgeModel(**{key: each[n] for key, each in fields.items()}) for n, core in enumerate(cores)}


def _implied_time_scale(core: Core, stack: Stack | None) -> TimeScale | None:
    """The time scale of a core stored before format 4: the stack's, with no age error, or None without δ18O."""
    if stack is None or not len(core.d18o):
        return None
    return TimeScale(name=stack.name, held_by_dates=len(core.radiocarbon) + len(core.ages) > 0)


def _read_scatters(file: h5netcdf.File, model: ModelSettings, count: int) -> list[Scatter]:
    """Read the radiocarbon error distributions of `count` cores. In format 1 they follow from the `model` settings."""
    if file.attrs["format_version"] == 1:
        a, b = _FORMAT_1_SCATTER[model.name]
        return [StudentScatter(model.radiocarbon_a or a, model.radiocarbon_b or b)] * count
    group, scatters = file["scatter"], []
    for number, fields in enumerate(json.loads(group.attrs["cores"])):
        law = _LAWS[fields.pop("kind")]
        fields |= {name: group[name][number] for name in law.per_draw if name != "common" or fields.get("shared")}
        scatters.append(law(**fields))
    return scatters
