"""Read a folder of signals: text files of two columns, position and value."""

from pathlib import Path

import numpy as np

from bigmacs.errors import InputError
from bigmacs.reading.formats import by_position, is_missing, number, read_lines, split_rows, text_of
from bigmacs.reading.options import ReadOptions
from experiments.toys.problems import Array, Signals
from sagpr.auto.inputs import read

_SUFFIXES = (".txt", ".csv", ".tsv", ".dat")


def read_signal(path: Path, decimal: str | None = None) -> tuple[Array, Array, list[str]]:
    """Read a two-column file, with the `decimal` mark if given. Returns sorted positions, values, and any warnings."""
    lines = ["" if line.lstrip(' \t"').startswith(("#", "%")) else line for line in read_lines(path)]
    rows = split_rows(lines)
    table = by_position(rows, path.name, ("position", "value"), ReadOptions().updated({"decimal": decimal}))
    sheet = table.sheet
    if table.width > 2:
        wide = next(row for row in rows if row.number in sheet.rows and sum(cell != "" for cell in row.cells) > 2)
        raise InputError(f"{path.name}, row {wide.number}: a signal has two columns, position and value, not more.")
    for index, cells in enumerate(zip(*(column.cells for column in sheet.columns), strict=True)):
        if words := [cell for cell in cells if number(cell) is None and not is_missing(cell)]:
            raise InputError(f"{sheet.origin(index)}: {text_of(words[0])[:40]!r} is not a number.")
    try:
        positions, values = (sheet.numbers(column) for column in sheet.columns)
    except InputError as error:
        raise InputError(f"{str(error).partition(' Give ')[0]} Give decimal=. or \"decimal=','\".") from None
    kept, notes = np.isfinite(positions + values), [f"{path.name}: {remark}" for remark in sheet.remarks]
    if not kept.any():
        raise InputError(f"{path.name} has no row of two numbers, a position and a value.")
    if not kept.all():
        notes += [f"{sheet.origin(int(kept.argmin()))}: a number is missing. Such rows are left out: {sum(~kept)}."]
    if 0.2 < np.mean(np.diff(positions[kept]) < 0) < 0.8:
        notes += [f"{path.name}: its first column is in no order. It is read as the positions, and sorted."]
    order = np.lexsort([values[kept], positions[kept]])
    return positions[kept][order], values[kept][order], notes


def read_signals(folder: Path, decimal: str | None = None) -> tuple[Signals, list[str]]:
    """The signals in a folder, or in its `Signals` subfolder, in the order of their names; and any warnings."""
    if not folder.is_dir():
        raise InputError(f"signals={folder} is not a folder.")
    folder = folder / "Signals" if (folder / "Signals").is_dir() else folder
    files = sorted(path for path in folder.iterdir() if path.is_file() and not path.name.startswith((".", "~$")))
    chosen = [path for path in files if path.suffix.lower() in _SUFFIXES and path.stem.lower() != "readme"]
    if len(chosen) < 2:
        raise InputError(f"{folder} needs two or more signals, in {', '.join(_SUFFIXES)} files. It has {len(chosen)}.")
    notes = [f"{path.name} is not read as a signal." for path in files if path not in chosen]
    signals = {}
    for path in chosen:
        if path.stem in signals:
            raise InputError(f"Two files in {folder} give a signal the name {path.stem!r}. Rename {path.name}.")
        positions, values, remarks = read_signal(path, decimal)
        try:
            read({path.stem: (positions, values)})
        except ValueError as error:
            raise InputError(f"{path.name}: {error}.") from None
        signals[path.stem] = positions, values
        notes += remarks
    return signals, notes
