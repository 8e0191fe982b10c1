"""Read one core's folder of the MATLAB program. Columns are identified by position, in m and kyr."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from bigmacs.arrays import Floats, Words
from bigmacs.cores import Core
from bigmacs.data import Curve
from bigmacs.errors import InputError, Note
from bigmacs.evidence import KINDS, Radiocarbon, Table
from bigmacs.reading.columns.log import SheetLog
from bigmacs.reading.columns.vocabulary import CALENDAR, code, curve_named, kind_named
from bigmacs.reading.formats import Mask, PositionalSheet, by_position, read_lines, split_rows
from bigmacs.reading.headers import PER_KYR, PER_METRE, Role, role
from bigmacs.reading.matlab.settings_files import read_settings
from bigmacs.reading.options import ReadOptions, listed
from bigmacs.settings import CoreSettings, update

# By file name, in lower case: the kind of evidence in the file, and its columns. The last three files are our own.
FILES = {
    "d18o_data.txt": ("d18o", ("depth", "δ18O")),
    "c14_data.txt": ("radiocarbon", ("depth", "14C age", "error", "ΔR", "ΔR error", "curve")),
    "additional_ages.txt": ("ages", ("depth", "age", "error", "mode")),
    "additional_depths.txt": ("extra_depths", ("depth",)),
    "initial_ages.txt": ("initial_ages", ("depth", "age")),
    "hiatuses.txt": ("hiatuses", ("depth", "length", "error")),
    "slumps.txt": ("slumps", ("top", "bottom")),
    "boundaries.txt": ("boundaries", ("depth",)),
}
SETTINGS_FILE = "setting_core.txt"
_USUAL_HEADERS = (("depth", "age", "error", "dr", "dstd", "cc"), ("depth", "age", "unct", "mode"))
_OTHER_UNIT = re.compile(r"(?<![a-z])(cm|mm|yrs?|years?)(?![a-z])", re.IGNORECASE)
_OLDER_MARINE_OFFSET = 400  # years


def contents(folder: Path) -> dict[str, Path]:
    """A folder's visible entries by lower-case name, as the MATLAB program mostly runs where case is ignored."""
    found: dict[str, Path] = {}
    for path in visible(folder):
        if found.setdefault(path.name.lower(), path) != path and path.name.lower() in FILES:
            raise InputError(f"{folder.name} has both {found[path.name.lower()].name} and {path.name}. Remove one.")
    return found


def visible(folder: Path) -> list[Path]:
    """A folder's entries, sorted, without hidden files and those that systems and editors leave behind."""
    try:
        entries = sorted(folder.iterdir())
    except OSError as error:
        raise InputError(f"Could not read {folder}: {error.strerror}.") from None
    litter = ("thumbs.db", "desktop.ini", "__macosx")
    return [path for path in entries if not path.name.startswith((".", "~$")) and path.name.lower() not in litter]


def is_core_folder(folder: Path) -> bool:
    return folder.is_dir() and bool({"d18o_data.txt", "c14_data.txt", "additional_ages.txt"} & set(contents(folder)))


def is_core_file(path: Path, options: ReadOptions) -> bool:
    """Whether a file is named like a MATLAB core file, such as c14_data.txt, and its header fits that layout."""
    if path.name.lower() not in FILES:
        return False
    rows = split_rows(read_lines(path, options.encoding))
    _, names = FILES[path.name.lower()]
    header = by_position(rows, path.name, names[:1], options).header
    idle_rest = all(role(cell) is Role.NONE for cell in header[len(names) :])
    return (not header or (len(header) >= len(names) and idle_rest)) and not _OTHER_UNIT.search(" ".join(header))


def read_core(name: str, files: dict[str, Path], curve: Curve | None, options: ReadOptions, notes: list[Note]) -> Core:
    """Read a core from the files of its MATLAB folder, which are keyed by lower-case name."""
    try:
        tables = {}
        for key in filter(FILES.get, files):
            kind, names = FILES[key]
            rows = split_rows(read_lines(files[key], options.encoding))
            tables[kind] = by_position(rows, files[key].name, names, options)
        older = _is_first_version(tables, files)
        parts: dict[str, Any] = {kind: _table(kind, table, older, name, notes) for kind, table in tables.items()}
        if SETTINGS_FILE in files:
            parts["settings"] = update(CoreSettings(), read_settings(files[SETTINGS_FILE], options, notes, name))
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    if stray := [path.name for key, path in files.items() if key not in (*FILES, SETTINGS_FILE)]:
        spreadsheet = any(file.lower().endswith((".csv", ".xls", ".xlsx")) for file in stray)
        message = f"Not read, as in the MATLAB program: {listed(stray)}."
        notes.append(Note(message, name, "warning" if spreadsheet else "info"))
    return Core(name, custom_curve=curve, **parts)


def _is_first_version(tables: Mapping[str, PositionalSheet], files: Mapping[str, Path]) -> bool:
    """Whether the files have the MATLAB program's first layout: no headers, and radiocarbon in cm and years."""
    if not tables or any(table.header for table in tables.values()):
        return False
    if (dates := tables.get("radiocarbon")) and dates.sheet.rows:
        return bool(np.mean(dates.sheet.numbers(dates.sheet.columns[1], years=True) > 100) > 0.5)
    return next(iter(files.values())).resolve().parent.parent.name == "Cores"


def _check_header(table: PositionalSheet, log: SheetLog) -> None:
    words = tuple(re.split(r"[^a-z0-9]", cell.lower())[0] for cell in table.header)
    names = [column.header for column in table.sheet.columns]
    shuffled = any(sorted(words) == sorted(usual) and words != usual for usual in _USUAL_HEADERS)
    isotopes = [place for place, cell in enumerate(table.header) if role(cell) is Role.D18O]
    shuffled |= "δ18O" in names and len(table.header) == table.width and isotopes[:1] not in ([], [1])
    shuffled |= len(words) >= len(names) and "depth" in words[1:] and "depth" not in words[0] and "top" not in names
    if shuffled:
        problem = f"its columns go by position ({', '.join(names)}), but its header says {listed(table.header)}"
        raise log.error(f"{problem}. Put the columns in that order.")
    if unit := _OTHER_UNIT.search(" ".join(table.header)):
        log.warn(f"the header says {unit[0]}, but a run folder is read in m and kyr.")


def _table(kind: str, table: PositionalSheet, older: bool, core: str, notes: list[Note]) -> Table:
    log = SheetLog(table.sheet, core, notes)
    _check_header(table, log)
    for remark in table.sheet.remarks:
        log.warn(remark)
    keep, values = log.every_row(), list[np.ndarray]()
    for column in table.sheet.columns:
        if column.header not in ("curve", "mode"):
            values.append(table.sheet.numbers(column))
            keep = log.usable(keep, column, values[-1], gaps_expected=column.header == "δ18O")
    if kind == "radiocarbon":
        return _radiocarbon(np.array(values), keep, older, log)
    if kind == "ages":
        values.append(_kinds(keep, older, bool(table.header), log))
    elif keep.any():
        names = ", ".join(column.header for column in table.sheet.columns)
        log.info(f"{names} by position, in m{' and kyr' if kind in ('initial_ages', 'hiatuses') else ''}.")
    return log.table(KINDS[kind].table, keep, *values)


def _radiocarbon(values: Floats, keep: Mask, older: bool, log: SheetLog) -> Radiocarbon:
    column = log.sheet.columns[-1]
    curves = np.array([curve_named(text) or CALENDAR for text in column.texts], dtype=str)
    problem = "the curve must be 1 (IntCal20), 2 (Marine20), 3 (SHCal20) or 4 (custom)."
    log.forbid(keep & (curves == CALENDAR), problem, column)
    if older:
        *_, reservoir, _ = values
        reservoir[(curves == "Marine20") & (reservoir == _OLDER_MARINE_OFFSET)] = 0
        values = values / np.array([PER_METRE["cm"], *[PER_KYR["yr"]] * 4])[:, None]
        log.info(
            "no file has a header, so this is the program's older layout, in cm and years. Its offset of "
            f"{_OLDER_MARINE_OFFSET} years is part of Marine20, and is read as ΔR = 0."
        )
    if keep.any():
        units = "" if older else ", in m and kyr"
        used = " and ".join(sorted(set(curves[keep])))
        log.info(f"depth, 14C age, error, ΔR, ΔR error by position{units}. Curve: {used}, from the last column.")
    return log.table(Radiocarbon, keep, *values, curves)


def _kinds(keep: Mask, older: bool, has_header: bool, log: SheetLog) -> Words:
    column = log.sheet.columns[-1]
    modes = {"0": "gaussian", "1": "uniform"} if older else {"0": "uniform", "1": "gaussian"}
    kinds = np.array([modes.get(code(text)) or kind_named(text) or "" for text in column.texts], dtype=str)
    log.forbid(keep & (kinds == ""), "the mode must be 0, 1, uniform, gaussian, older_than or younger_than.", column)
    if any(code(text) in modes for text in column.texts):
        if not older and not has_header:
            raise InputError(
                f"{log.sheet.source} has no header, and modes 0 and 1 swapped their meaning when headers came in. "
                "Add a header line (0 is then uniform), or write `uniform` or `gaussian`."
            )
        whose = "the older, headerless files mean" if older else "the MATLAB program does (its manual says otherwise)"
        log.info(
            f"mode 0 is read as {modes['0']} and 1 as {modes['1']}, as {whose}. The error is the half-width of a "
            "uniform age and the σ of a Gaussian one."
        )
    return kinds
