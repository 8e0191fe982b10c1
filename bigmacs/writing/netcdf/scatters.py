"""How each core's dates scatter, in `results.nc`."""

import json
from collections.abc import Sequence

import h5netcdf
import numpy as np

from bigmacs.results.age_model import AgeModel
from bigmacs.results.scatter import MixedScatter, Scatter, StudentScatter
from bigmacs.settings import ModelSettings
from bigmacs.writing.netcdf.arrays import put, to_json

# Format 1 stores no scatter. These are the (a, b) of each model in the release that wrote it.
_FORMAT_1_SCATTER = {"continuous": (2.0, 2.0), "matlab": (10.0, 11.0), "paper": (3.0, 4.0)}
_LAWS: dict[str, type[Scatter]] = {each.law: each for each in (StudentScatter, MixedScatter)}


def write_scatters(group: h5netcdf.Group, models: Sequence[AgeModel]) -> None:
    """Write each core's law of scatter and its constants as JSON, and what differs from draw to draw as arrays."""
    scatters = [model.scatter for model in models]
    constants = [{key: value for key, value in vars(each).items() if key not in each.per_draw} for each in scatters]
    group.attrs["cores"] = to_json([{"kind": each.law, **own} for each, own in zip(scatters, constants, strict=True)])
    if per_draw := {name: units for each in scatters for name, units in each.per_draw.items()}:
        put(group, ("core",), core=[model.core.name for model in models])
        absent = np.full(len(models[0].draws), np.nan)
        for name, units in per_draw.items():
            draws = [vars(each).get(name) for each in scatters]
            put(group, ("core", "draw"), units, **{name: [absent if each is None else each for each in draws]})


def read_scatters(file: h5netcdf.File, model: ModelSettings, count: int) -> list[Scatter]:
    """The scatter of the dates of each of `count` cores. For format 1 it follows from the run's `model` settings."""
    if file.attrs["format_version"] == 1:
        a, b = _FORMAT_1_SCATTER[model.name]
        return [StudentScatter(model.radiocarbon_a or a, model.radiocarbon_b or b)] * count
    group, scatters = file["scatter"], []
    for number, fields in enumerate(json.loads(group.attrs["cores"])):
        law = _LAWS[fields.pop("kind")]
        fields |= {name: group[name][number] for name in law.per_draw if name != "common" or fields.get("shared")}
        scatters.append(law(**fields))
    return scatters
