"""The age models in `results.nc`: their draws, what was learned with them, and the time scale that they are on."""

import dataclasses
import json
from collections.abc import Sequence
from typing import Any

import h5netcdf
import numpy as np

from bigmacs.cores import Core
from bigmacs.data.stacks import Stack
from bigmacs.reading.proxies import Target
from bigmacs.results.age_model import OUTLIER_FIELDS, AgeModel, Diagnostics
from bigmacs.results.proxy_fit import ProxyFit
from bigmacs.results.time_scale import TimeScale
from bigmacs.settings import ModelSettings
from bigmacs.writing.names import printable
from bigmacs.writing.netcdf import arrays
from bigmacs.writing.netcdf.cores import read_cores, write_cores
from bigmacs.writing.netcdf.references import StoredTargets
from bigmacs.writing.netcdf.scatters import read_scatters, write_scatters

_SCALE_DIMENSIONS = {"age": ("knot",), "error": ("draw", "knot"), "limits": ("side", "point")}


def write_models(file: h5netcdf.File, models: Sequence[AgeModel], targets: StoredTargets) -> None:
    """Write every field of the age `models` into the file, with the data that they used."""
    file.attrs["diagnostics"] = arrays.to_json([dataclasses.asdict(model.diagnostics) for model in models])
    for name in ("priors", "is_absolute"):
        file.attrs[name] = arrays.to_json([getattr(model, name) for model in models])
    _write_ages(file, models)
    write_scatters(file.create_group("scatter"), models)
    write_cores(used := file.create_group("used"), [model.core for model in models], targets)
    for table in filter(used.groups.__contains__, OUTLIER_FIELDS):
        probability = np.concatenate([getattr(model, OUTLIER_FIELDS[table]) for model in models])
        arrays.put(used[table], ("row",), outlier_probability=probability)
    fits = [_record(model, fit) for model in models for fit in model.proxy_fits.values()]
    arrays.write_records(file, "proxy_fits", fits, {})
    scales = [_record(model, model.time_scale) for model in models if model.time_scale is not None]
    arrays.write_records(file, "time_scales", scales, _SCALE_DIMENSIONS)


def _record(model: AgeModel, part: ProxyFit | TimeScale) -> dict[str, Any]:
    return {"core": model.core.name, **{field.name: getattr(part, field.name) for field in dataclasses.fields(part)}}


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


def read_models(
    file: h5netcdf.File, targets: Sequence[Target], settings: ModelSettings, stack: Stack | None
) -> dict[str, AgeModel]:
    """Read the file's age models, by name. Those of an older format are completed from `settings` and `stack`."""
    used, constant, version = file["used"], file["constant_data"], file.attrs["format_version"]
    cores = read_cores(used, targets)
    fields = {
        "core": cores,
        "draws": [file["posterior/age"][0, :, points] for points in arrays.slices(constant.attrs["counts"])],
        "diagnostics": [Diagnostics(**figures) for figures in json.loads(file.attrs["diagnostics"])],
        "scatter": read_scatters(file, settings, len(cores)),
        **{name: arrays.split(constant, name) for name in ("depth", "average_rate")},
        **{name: file["parameters"][name][...].tolist() for name in ("shift", "scale")},
        **{
            field: arrays.split(used[table], "outlier_probability")
            if table in used.groups
            else [np.empty(0)] * len(cores)
            for table, field in OUTLIER_FIELDS.items()
        },
        **({"priors": json.loads(file.attrs["priors"])} if version > 1 else {}),
        **(
            _read_format_4_fields(file, cores)
            if version > 3
            else {"time_scale": [_implied_time_scale(each, stack) for each in cores]}
        ),
    }
    return {core.name: AgeModel(**{key: each[n] for key, each in fields.items()}) for n, core in enumerate(cores)}


def _read_format_4_fields(file: h5netcdf.File, cores: Sequence[Core]) -> dict[str, list[Any]]:
    """Read each core's proxy fits, time scale and `is_absolute`, as a list for each of those fields of `AgeModel`."""
    fits: dict[str, dict[str, ProxyFit]] = {core.name: {} for core in cores}
    for record in arrays.read_records(file, "proxy_fits"):
        own = fits[record.pop("core")]
        own[record["name"]] = ProxyFit(**record)
    scales = {record.pop("core"): TimeScale(**record) for record in arrays.read_records(file, "time_scales")}
    return {
        "proxy_fits": list(fits.values()),
        "time_scale": [scales.get(core.name) for core in cores],
        "is_absolute": json.loads(file.attrs["is_absolute"]),
    }


def _implied_time_scale(core: Core, stack: Stack | None) -> TimeScale | None:
    """The time scale of a core stored before format 4: the stack's, with no age error, or None without δ18O."""
    if stack is None or not len(core.d18o):
        return None
    return TimeScale(name=stack.name, held_by_dates=len(core.radiocarbon) + len(core.ages) > 0)
