"""Read a run folder of the MATLAB program: its cores, settings, stack and custom calibration curve."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from bigmacs.cores import Project
from bigmacs.data import Curve, Stack
from bigmacs.data.downloads import STACK_NAMES
from bigmacs.errors import InputError, Note
from bigmacs.reading.formats import by_position, limits, read_lines, split_rows
from bigmacs.reading.matlab.core_folder import contents, read_core, visible
from bigmacs.reading.matlab.settings_files import read_settings
from bigmacs.reading.options import ReadOptions, listed, nearest
from bigmacs.reading.references.stacks_and_curves import load_curve, load_stack

DEFAULT_STACK = "matlab-default"
_SETTINGS_FILES = ("setting_alignment.txt", "setting_stacking.txt", "hyperparameter.txt")
_CURVE_FILE = "calibration_curve_14c.txt"
_OTHER_FILES = ("records", "records.txt", "stack.txt", "transition_parameter.txt", _CURVE_FILE)


def is_run_folder(folder: Path) -> bool:
    return folder.is_dir() and (records := contents(folder).get("records")) is not None and records.is_dir()


def read_run_folder(folder: Path, options: ReadOptions) -> Project:
    files = contents(folder)
    notes: list[Note] = []
    settings = _settings(files, options, notes)
    curve = _curve(files, options, notes)
    cores = [read_core(path.name, contents(path), curve, options, notes) for path in _records(files, options, notes)]
    if stray := [path.name for key, path in files.items() if key not in (*_SETTINGS_FILES, *_OTHER_FILES)]:
        notes.append(Note(f"Not read, as in the MATLAB program: {listed(stray)}.", level="info"))
    stack = _stack(files["stack.txt"], options, notes) if "stack.txt" in files else DEFAULT_STACK
    return Project(tuple(cores), stack, settings, tuple(notes))


def read_core_folder(folder: Path, options: ReadOptions, only: Path | None = None) -> Project:
    """Read one MATLAB core folder, or `only` one file in it. Of the run folder above, only the custom curve is read."""
    folder = folder.absolute() if folder.name not in ("", "..") else folder.resolve()
    notes: list[Note] = []
    curve = None
    if folder.parent.name.lower() == "records":
        curve = _curve(contents(folder.parent.parent), options, notes)
        notes.append(Note("Read without the settings and the stack of its run folder.", folder.name, "info"))
    files = contents(folder) if only is None else {only.name.lower(): only}
    core = read_core(folder.name, files, curve, options, notes)
    return Project((core,), notes=tuple(notes))


def _records(files: Mapping[str, Path], options: ReadOptions, notes: list[Note]) -> list[Path]:
    folders = {path.name: path for path in visible(files["records"]) if path.is_dir()}
    limits.require_at_most(len(folders), limits.MAX_CORES, "cores", "Records")
    if not folders:
        raise InputError(f"{files['records']} holds no core folders.")
    if "records.txt" in files:
        lines = [line.strip() for line in read_lines(files["records.txt"], options.encoding)]
        names = [name for line in lines for name in ([line] if line in folders else line.split())]
        for name in names:
            if name not in folders:
                guess = nearest(name, folders)
                raise InputError(f"records.txt lists {name!r}, which is not in Records. Is it {guess!r}?")
        if not names:
            raise InputError("records.txt lists no cores. List some, or remove it to use them all.")
        if others := [name for name in folders if name not in names]:
            notes.append(Note(f"Not listed in records.txt, and so left out: {listed(others)}.", level="info"))
        folders = {name: folders[name] for name in names}
    # Cores that were not asked for are not opened, so that a fault in one does not matter.
    if options.core and set(options.core) <= set(folders):
        return [path for name, path in folders.items() if name in options.core]
    return list(folders.values())


def _settings(files: Mapping[str, Path], options: ReadOptions, notes: list[Note]) -> dict[str, Any]:
    settings: dict[str, Any] = {}
    for name in _SETTINGS_FILES:
        if name in files:
            settings |= read_settings(files[name], options, notes)
    if path := files.get("transition_parameter.txt"):
        rows = split_rows(read_lines(path, options.encoding))
        sheet = by_position(rows, path.name, ("contraction", "average", "expansion"), options).sheet
        matrix = np.array([sheet.numbers(column) for column in sheet.columns]).T
        if matrix.shape != (4, 3) or sheet.remarks or not (matrix > 0).all():
            raise InputError(f"{path.name} must hold 4 rows of 3 numbers above 0: the start, then the three regimes.")
        if not np.allclose(matrix.sum(axis=1), 1, atol=0.01):
            notes.append(Note(f"{path.name}: the probabilities of a row should add up to 1, and do not."))
        settings["model.regime_matrix"] = tuple(map(tuple, matrix.tolist()))
    return settings


def _curve(files: Mapping[str, Path], options: ReadOptions, notes: list[Note]) -> Curve | None:
    return load_curve(files[_CURVE_FILE], options, notes) if _CURVE_FILE in files else None


def _stack(path: Path, options: ReadOptions, notes: list[Note]) -> Stack | str:
    words = " ".join(read_lines(path, options.encoding)).split()
    if len(words) == 1:
        if official := {name.lower(): name for name in STACK_NAMES}.get(words[0].lower()):
            return official
        raise InputError(f"stack.txt names the stack {words[0][:60]!r}. Choose from {', '.join(STACK_NAMES)}.")
    return load_stack(path, options, notes)
