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
_SCATTERS: dict[str, type[Scatter]] = {"student": StudentScatter, "mixed": MixedScatter}
_SCATTER_DRAWS = {"sigma": "kyr", "wide_sigma": "kyr", "reworked_share": "1", "common": "1"}


def write_scatters(group: h5netcdf.Group, models: Sequence[AgeModel]) -> None:
    """Each core's kind of scatter and its constants as JSON, and what differs from draw to draw as arrays."""
    kinds, described = {kind: name for name, kind in _SCATTERS.items()}, []
    for model in models:
        constants = {key: value for key, value in vars(model.scatter).items() if key not in _SCATTER_DRAWS}
        described.append({"kind": kinds[type(model.scatter)], **constants})
    group.attrs["cores"] = to_json(described)
    if any(isinstance(model.scatter, MixedScatter) for model in models):
        put(group, ("core",), core=[model.core.name for model in models])
        absent = np.full(len(models[0].draws), np.nan)
        for name, units in _SCATTER_DRAWS.items():
            draws = [getattr(model.scatter, name, None) for model in models]
            put(group, ("core", "draw"), units, **{name: [absent if each is None else each for each in draws]})


def read_scatters(file: h5netcdf.File, model: ModelSettings, count: int) -> list[Scatter]:
    """That of each of `count` cores. For format 1, what its run's `model` settings imply."""
    if file.attrs["format_version"] == 1:
        a, b = _FORMAT_1_SCATTER[model.name]
        return [StudentScatter(model.radiocarbon_a or a, model.radiocarbon_b or b)] * count
    group, scatters = file["scatter"], []
    for number, fields in enumerate(json.loads(group.attrs["cores"])):
        if (kind := _SCATTERS[fields.pop("kind")]) is MixedScatter:
            fields |= {name: group[name][number] for name in _SCATTER_DRAWS if name != "common" or fields.get("shared")}
        scatters.append(kind(**fields))
    return scatters
