"""`results.nc`: a whole result as numbers, text and JSON. Loading it runs no code. docs/outputs.md has the layout.

The cores' rows are joined end to end, so the file has the same few variables for one core as for hundreds, and a
core's name is never part of a path. Each module here writes one part of the file, and reads it from any format.

HDF5 is never given a file's name: it would lock the file, which many clusters' disks refuse.
"""

import dataclasses
import json
import os
import warnings
from pathlib import Path
from typing import Any

import h5netcdf
import numpy as np

from bigmacs.errors import InputError, Note
from bigmacs.results.record import RunRecord
from bigmacs.settings import Settings, flatten, update
from bigmacs.writing.netcdf.age_models import read_models, write_models
from bigmacs.writing.netcdf.arrays import to_json
from bigmacs.writing.netcdf.cores import read_cores, unknown_kinds, write_cores
from bigmacs.writing.netcdf.references import StoredTargets, read_stack, read_targets, write_stack
from bigmacs.writing.netcdf.sink import sink

FILE_NAME = "results.nc"
FORMAT_VERSION = 5
_UNKNOWN_KIND = (
    "The stored run had evidence of the kind {!r}, which is not registered here. Its ages stand, but those rows are "
    "not loaded, listed or saved again. Import the module that adds the kind before loading, or upgrade bigmacs."
)
_PATHS = {"paths": "stack_paths", "noisy_paths": "stack_noisy_paths"}


def write_netcdf(result: RunRecord, path: Path) -> None:
    """Write a result to a netCDF file, without the timings, which would make equal results differ."""
    record = {
        "settings": flatten(result.settings),
        "versions": dict(result.versions),
        "notes": [dataclasses.asdict(note) for note in result.notes],
        "failures": dict(result.failures),
        "changes": list(result.changes),
        "converged": result.converged,
        "regime_matrix": result.regime_matrix,
    }
    with sink(path) as stream, h5netcdf.File(stream, "w") as file:
        file.attrs.update(format="bigmacs", format_version=FORMAT_VERSION, model=result.settings.model.name)
        file.attrs["seed"] = result.settings.seed if result.settings.seed < 2**63 else str(result.settings.seed)
        file.attrs.update({key: to_json(value) for key, value in record.items()})
        targets = StoredTargets()
        write_cores(file.create_group("inputs"), result.inputs, targets)
        write_models(file, list(result.age_models.values()), targets)
        targets.write(file)
        if result.target is not None:
            write_stack(file.create_group("target"), result.target, {})
        if result.stack is not None:
            paths = {name: each for name, field in _PATHS.items() if (each := getattr(result, field)) is not None}
            write_stack(file.create_group("stack"), result.stack, paths)


def read_netcdf(path: str | os.PathLike[str]) -> RunRecord:
    """Load the run's record from a `results.nc` or its folder. Any fault of the file is an `InputError`."""
    path = Path(path).expanduser()
    path = path / FILE_NAME if path.is_dir() else path
    if not path.is_file():
        raise InputError(f"There is no result at {path}.")
    try:
        with path.open("rb") as stream, h5netcdf.File(stream, "r", decode_vlen_strings=True) as file:
            if file.attrs.get("format") != "bigmacs":
                raise InputError(f"{path} is not a result of bigmacs.")
            if (version := file.attrs["format_version"]) > FORMAT_VERSION:
                formats = f"format {version}, and this release reads up to {FORMAT_VERSION}"
                raise InputError(f"{path} has {formats}. Upgrade bigmacs.")
            return _read_result(file)
    except InputError:
        raise
    except PermissionError:
        raise InputError(f"There is no permission to read {path}.") from None
    except (OSError, LookupError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(f"{path} is damaged, or is not a result of bigmacs ({error}).") from None


def _read_result(file: h5netcdf.File) -> RunRecord:
    def record(key: str) -> Any:
        return json.loads(file.attrs[key])

    target, stack = (read_stack(file[name]) if name in file.groups else None for name in ("target", "stack"))
    stored = file["stack"].variables if stack else {}
    settings, targets = update(Settings(), record("settings")), read_targets(file)
    notes = [Note(**note) for note in record("notes")]
    for name in unknown_kinds(file["inputs"]):
        notes.append(Note(_UNKNOWN_KIND.format(name)))
        warnings.warn(notes[-1].message, stacklevel=4)
    return RunRecord(
        age_models=read_models(file, targets, settings.model, stack or target),
        failures=record("failures"),
        inputs=tuple(read_cores(file["inputs"], targets)),
        target=target,
        stack=stack,
        **{field: stored[name][...] for name, field in _PATHS.items() if name in stored},
        regime_matrix=record("regime_matrix") and np.array(record("regime_matrix")),
        changes=tuple(record("changes")),
        converged=record("converged"),
        settings=settings,
        notes=tuple(notes),
        versions=record("versions"),
        timings={},
    )
