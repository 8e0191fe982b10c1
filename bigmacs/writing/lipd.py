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

from bigmacs.data import activity
from bigmacs.data.cores import Core, Samples
from bigmacs.data.curve_names import is_atmospheric, is_marine
from bigmacs.data.sites import archive_type
from bigmacs.results.age_model import AgeModel
from bigmacs.results.record import RunRecord

# LiPD's vocabulary has no unit for a length of time, and takes a bare "yr" for years AD. So an error or an offset has
# the unit of its ages.
_AGE_UNIT, _RADIOCARBON_UNIT = "ka", "yr 14C BP"
_SUMMARY_NAMES = {
    "median": "age",
    "mean": "ageMean",
    "lower_95": "ageLower95",
    "upper_95": "ageUpper95",
    "lower_68": "ageLower68",
    "upper_68": "ageUpper68",
}
Columns = Mapping[str, tuple[ArrayLike, str | None]]


class _Tables:
    """Collects the CSV files, and describes each for the metadata."""

    def __init__(self, dataset: str) -> None:
        self.dataset = dataset
        self.files: dict[str, bytes] = {}

    def add(self, name: str, columns: Columns) -> dict[str, Any]:
        frame = pd.DataFrame({key: np.asarray(values) for key, (values, _) in columns.items()})
        text = frame.to_csv(header=False, index=False, float_format="%.6f", lineterminator="\n")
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
    return [{**columns, **_spread(rows)} for columns, rows in ((radiocarbon, dates), (others, ages)) if len(rows)]


def _spread(rows: Samples) -> Columns:
    given = {"thickness": rows.thickness, "depthUncertainty": rows.depth_error}
    return {name: (metres, "m") for name, metres in given.items() if metres.any()}


def _archive(core: Core) -> str:
    """As the site gives it. Otherwise the data say sea or land, but not whether that is a lake or a bog."""
    if core.site.archive:
        return archive_type(core.site.archive) or "Other"
    curves = core.radiocarbon.curve.tolist()
    if len(core.d18o) or any(map(is_marine, curves)):
        return "MarineSediment"
    return "TerrestrialSediment" if curves and all(map(is_atmospheric, curves)) else "Other"


def _geo(core: Core) -> dict[str, Any]:
    """A GeoJSON feature, whose longitude comes first and lies from -180 to 180."""
    site, geometry = core.site, dict[str, Any](coordinates=[])
    if site.latitude is not None and site.longitude is not None:
        east = site.longitude if site.longitude <= 180 else round(site.longitude - 360, 9)
        height = [] if site.elevation is None else [site.elevation]
        geometry = {"type": "Point", "coordinates": [east, site.latitude, *height]}
    return {"type": "Feature", "geometry": geometry, "properties": {"siteName": core.name}}


def _metadata(result: RunRecord, model: AgeModel, ensemble: bytes, tables: _Tables) -> dict[str, Any]:
    d18o, ages = model.core.d18o, model.ages()
    # Readers expect a table of proxies. Without δ18O it holds the depths and their ages alone.
    depth = d18o.depth if len(d18o) else model.depth
    proxies = {"depth": (depth, "m"), "age": (model.ages(depth)["median"].to_numpy(), _AGE_UNIT)}
    if len(d18o):
        proxies["d18O"] = (d18o.value, "permil")
    summary = {name: (ages[column].to_numpy(), _AGE_UNIT) for column, name in _SUMMARY_NAMES.items()}
    members = [("depth", "m", 1), ("ageEnsemble", _AGE_UNIT, list(range(2, len(model.draws) + 2)))]
    chronology: dict[str, Any] = {
        "model": [
            {
                "method": {"algorithm": "BIGMACS", "model": result.settings.model.name, "seed": result.settings.seed},
                "summaryTable": [tables.add("chron1model1summary1", {"depth": (model.depth, "m"), **summary})],
                "ensembleTable": [tables.add_text("chron1model1ensemble1", ensemble, members)],
            }
        ]
    }
    if measured := _measured_ages(model):
        chronology["measurementTable"] = [
            tables.add(f"chron1measurement{number + 1}", columns) for number, columns in enumerate(measured)
        ]
    paleo = tables.add("paleo1measurement1", proxies)
    if len(d18o):
        paleo["columns"][-1]["description"] = "benthic d18O"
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
        "paleoData": [{"measurementTable": [paleo]}],
        "chronData": [chronology],
    }


def _checksums(files: Mapping[str, bytes]) -> bytes:
    lines = (f"{hashlib.md5(data, usedforsecurity=False).hexdigest()}  {name}\n" for name, data in files.items())
    return "".join(lines).encode()


def write_lipd(path: Path, result: RunRecord, model: AgeModel, ensemble: bytes) -> None:
    """Write one core's data and ages. `ensemble` is the headerless CSV of depth and draws."""
    # Readers put the dataset's name into URLs and regular expressions.
    tables = _Tables(re.sub(r"[^\w.-]", "_", path.stem))
    metadata = json.dumps(_metadata(result, model, ensemble, tables), indent=1).encode()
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
