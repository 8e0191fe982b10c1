"""Export one core as a LiPD file: a zipped BagIt folder of JSON-LD and headerless CSV tables."""

import hashlib
import json
import re
import zipfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bigmacs.arrays import Floats
from bigmacs.cores import Core, ProxyTable
from bigmacs.data import activity
from bigmacs.data.curve_names import is_atmospheric, is_marine
from bigmacs.data.sites import archive_type
from bigmacs.evidence.table import Samples
from bigmacs.results.age_model import AgeModel
from bigmacs.results.record import RunRecord
from bigmacs.writing.names import one_line
from bigmacs.writing.time_scales import ages_within

# LiPD's vocabulary has no unit for a length of time, and takes a bare "yr" for years AD. So an error or an offset has
# the unit of its ages.
_AGE_UNIT, _RADIOCARBON_UNIT = "ka", "yr 14C BP"
# A column of modelled ages is named `age` or this, and then its ending.
_ABSOLUTE = "absoluteAge"
_ENDINGS = {
    "median": "",
    "mean": "Mean",
    "lower_95": "Lower95",
    "upper_95": "Upper95",
    "lower_68": "Lower68",
    "upper_68": "Upper68",
}
Columns = Mapping[str, tuple[ArrayLike, str | None]]


class _CsvFiles:
    """The CSV files of one LiPD dataset. Adding a file returns its description for the metadata."""

    def __init__(self, dataset: str) -> None:
        self.dataset = dataset
        self.files: dict[str, bytes] = {}

    def add(self, name: str, columns: Columns, number_format: str = "%.6f") -> dict[str, Any]:
        frame = pd.DataFrame({key: np.asarray(values) for key, (values, _) in columns.items()})
        text = frame.to_csv(header=False, index=False, float_format=number_format, lineterminator="\n")
        described = [(key, unit, number + 1) for number, (key, (_, unit)) in enumerate(columns.items())]
        return self.add_text(name, text.encode(), described)

    def add_text(self, name: str, text: bytes, columns: Sequence[tuple[str, str | None, Any]]) -> dict[str, Any]:
        filename = f"{self.dataset}.{name}.csv"
        self.files[filename] = text
        return {
            "tableName": name,
            "filename": filename,
            "missingValue": "nan",
            "columns": [
                {"number": number, "variableName": key, "TSid": f"{self.dataset}-{name}-{key}"}
                | ({"units": unit} if unit else {})
                for key, unit, number in columns
            ],
        }


def _measured_ages(model: AgeModel) -> list[Columns]:
    dates, ages = model.core.radiocarbon, model.core.ages
    radiocarbon: dict[str, tuple[ArrayLike, str | None]] = {
        "depth": (dates.depth, "m"),
        "age14C": (1000 * dates.age, _RADIOCARBON_UNIT),
        "age14CUncertainty": (1000 * dates.error, _RADIOCARBON_UNIT),
        "deltaR": (1000 * dates.reservoir, _RADIOCARBON_UNIT),
        "deltaRUncertainty": (1000 * dates.reservoir_error, _RADIOCARBON_UNIT),
        "curve": (dates.curve, None),
        "outlierProbability": (model.radiocarbon_outlier, None),
    }
    if (dates.reported != "age").any():
        value, error = activity.from_age(dates.age, dates.error, "F14C")
        radiocarbon |= {"F14C": (value, "fraction"), "F14CUncertainty": (error, "fraction")}
    others: Columns = {
        "depth": (ages.depth, "m"),
        "age": (ages.age, _AGE_UNIT),
        "ageUncertainty": (ages.error, _AGE_UNIT),
        "distribution": (ages.kind, None),
        "outlierProbability": (model.ages_outlier, None),
    }
    return [
        {**columns, **_depth_uncertainty(rows)} for columns, rows in ((radiocarbon, dates), (others, ages)) if len(rows)
    ]


def _depth_uncertainty(rows: Samples) -> Columns:
    given = {"thickness": rows.thickness, "depthUncertainty": rows.depth_error}
    return {name: (metres, "m") for name, metres in given.items() if metres.any()}


def _archive(core: Core) -> str:
    """The core's LiPD archive type: from its site, or else marine or terrestrial as its δ18O and curves imply."""
    if core.site.archive:
        return archive_type(core.site.archive) or "Other"
    curves = core.radiocarbon.curve.tolist()
    if len(core.d18o) or any(map(is_marine, curves)):
        return "MarineSediment"
    return "TerrestrialSediment" if curves and all(map(is_atmospheric, curves)) else "Other"


def _geo(core: Core) -> dict[str, Any]:
    """The core's site as a GeoJSON feature, whose longitude comes first and lies from -180 to 180."""
    site, geometry = core.site, dict[str, Any](coordinates=[])
    if site.latitude is not None and site.longitude is not None:
        east = site.longitude if site.longitude <= 180 else round(site.longitude - 360, 9)
        height = [] if site.elevation is None else [site.elevation]
        geometry = {"type": "Point", "coordinates": [east, site.latitude, *height]}
    return {"type": "Feature", "geometry": geometry, "properties": {"siteName": core.name}}


def _with_age_notes(table: dict[str, Any], model: AgeModel, absolute: AgeModel | None) -> dict[str, Any]:
    """A LiPD table's description, with a note on each column of modelled ages that names their time scale."""
    for column in table["columns"]:
        if column.get("units") == _AGE_UNIT:
            source = absolute if absolute and column["variableName"].startswith(_ABSOLUTE) else model
            column["notes"] = one_line(source.ages_are)
    return table


def _paleo_tables(model: AgeModel, absolute: AgeModel | None, tables: _CsvFiles) -> list[dict[str, Any]]:
    """Add the LiPD tables of the δ18O and each proxy, or else of the ages alone, and return their descriptions."""

    def add(number: int, depth: Floats, values: Columns, number_format: str = "%.6f") -> dict[str, Any]:
        columns: dict[str, tuple[ArrayLike, str | None]] = {"depth": (depth, "m")}
        for name, each in (("age", model), (_ABSOLUTE, absolute)):
            if each is not None:
                columns[name] = (ages_within(each, depth)["median"].to_numpy().round(6), _AGE_UNIT)
        table = tables.add(f"paleo1measurement{number}", {**columns, **values}, number_format)
        return _with_age_notes(table, model, absolute)

    core, found = model.core, []
    if len(core.d18o):
        found.append(add(1, core.d18o.depth, {"d18O": (core.d18o.value, "permil")}))
        found[0]["columns"][-1]["description"] = "benthic d18O"
    for proxy in filter(len, core.proxies):
        # Its name may be any text, so it is kept out of the column's id. Its values may be of any size.
        found.append(add(len(found) + 1, proxy.depth, {"proxy": (proxy.value, None)}, "%.10g"))
        found[-1]["columns"][-1] |= _proxy_notes(proxy, model)
    return found or [add(1, model.depth, {})]


def _proxy_notes(proxy: ProxyTable, model: AgeModel) -> dict[str, str]:
    notes = "not aligned"
    if proxy.target is not None:
        notes = f"aligned to {one_line(proxy.target.name)}, with the sign {model.proxy_fits[proxy.name].sign:+d}"
    return {"variableName": one_line(proxy.name), "notes": notes}


def _summary(model: AgeModel, absolute: AgeModel | None) -> Columns:
    columns: dict[str, tuple[ArrayLike, str | None]] = {"depth": (model.depth, "m")}
    for name, each in (("age", model), (_ABSOLUTE, absolute)):
        if each is not None:
            ages = each.ages()
            columns |= {name + ending: (ages[column].to_numpy(), _AGE_UNIT) for column, ending in _ENDINGS.items()}
    return columns


def _metadata(
    result: RunRecord, model: AgeModel, absolute: AgeModel | None, ensemble: bytes, tables: _CsvFiles
) -> dict[str, Any]:
    members = [("depth", "m", 1), ("ageEnsemble", _AGE_UNIT, list(range(2, len(model.draws) + 2)))]
    summary = tables.add("chron1model1summary1", _summary(model, absolute))
    chronology: dict[str, Any] = {
        "model": [
            {
                "method": {"algorithm": "BIGMACS", "model": result.settings.model.name, "seed": result.settings.seed},
                "summaryTable": [_with_age_notes(summary, model, absolute)],
                "ensembleTable": [
                    _with_age_notes(tables.add_text("chron1model1ensemble1", ensemble, members), model, None)
                ],
            }
        ]
    }
    if measured := _measured_ages(model):
        chronology["measurementTable"] = [
            tables.add(f"chron1measurement{number + 1}", columns) for number, columns in enumerate(measured)
        ]
    paleo = _paleo_tables(model, absolute, tables)
    return {
        "lipdVersion": 1.3,
        "createdBy": "bigmacs",
        "dataSetName": tables.dataset,
        # By its contents, so that equal results give equal bytes, and two age models of one core stay apart.
        "datasetId": hashlib.sha256(
            b"".join([model.core.name.encode(errors="replace"), *tables.files.values()])
        ).hexdigest()[:20],
        "archiveType": _archive(model.core),
        "geo": _geo(model.core),
        "paleoData": [{"measurementTable": paleo}],
        "chronData": [chronology],
    }


def _checksums(files: Mapping[str, bytes]) -> bytes:
    lines = (f"{hashlib.md5(data, usedforsecurity=False).hexdigest()}  {name}\n" for name, data in files.items())
    return "".join(lines).encode()


def write_lipd(path: Path, result: RunRecord, model: AgeModel, absolute: AgeModel | None, ensemble: bytes) -> None:
    """Write one core's data and ages as a LiPD file, with a summary of any `absolute` ages.

    `ensemble` is the headerless CSV of depth and draws. There is only the one, since readers take the first they find.
    """
    # Readers put the dataset's name into URLs and regular expressions.
    tables = _CsvFiles(re.sub(r"[^\w.-]", "_", path.stem))
    metadata = json.dumps(_metadata(result, model, absolute, ensemble, tables), indent=1).encode()
    payload = {f"data/{name}": data for name, data in {"metadata.jsonld": metadata, **tables.files}.items()}
    tags = {
        "bagit.txt": b"BagIt-Version: 0.97\nTag-File-Character-Encoding: UTF-8\n",
        "bag-info.txt": b"Bag-Software-Agent: bigmacs\n",
        "manifest-md5.txt": _checksums(payload),
    }
    path.parent.mkdir(parents=True, exist_ok=True)
    with zipfile.ZipFile(path, "w") as archive:
        for name, data in {**tags, "tagmanifest-md5.txt": _checksums(tags), **payload}.items():
            entry = zipfile.ZipInfo(f"bag/{name}")  # Dated 1980, so that equal results give equal bytes.
            entry.external_attr = 0o644 << 16
            archive.writestr(entry, data, zipfile.ZIP_DEFLATED, compresslevel=1)
