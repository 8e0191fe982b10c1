"""Read data sets of signals from a folder: `<set>.csv` holds the signals, and `<set>_landmarks.csv` the landmarks."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from bigmacs.errors import InputError
from experiments.toys.problems import Signals
from sagpr.auto.inputs import read

_SUFFIX = "_landmarks.csv"


@dataclass(frozen=True)
class LandmarkSet:
    """A set of signals, with named landmarks that mark the same feature in each.

    Attributes:
        name: The stem of its files.
        table: The columns `signal`, `position`, `value`, and any further channels. Sorted by position in each signal.
        landmarks: By signal, each landmark's position.
    """

    name: str
    table: pd.DataFrame
    landmarks: Mapping[str, Mapping[str, float]]

    @property
    def signals(self) -> Signals:
        """Each signal's positions and values (the first channel only), by name."""
        groups = self.table.groupby("signal", sort=False)
        return {str(name): (rows["position"].to_numpy(), rows["value"].to_numpy()) for name, rows in groups}


def _table(path: Path, words: tuple[str, ...], numbers: tuple[str, ...]) -> pd.DataFrame:
    """Read a CSV file with the `words` columns as text and all others as finite numbers. Duplicates are refused."""
    try:
        with path.open("rb") as file, warnings.catch_warnings(action="error", category=pd.errors.ParserWarning):
            mark = chr(max(b",;\t", key=file.readline().count))
            table = pd.read_csv(
                path, sep=mark, dtype=str, keep_default_na=False, skip_blank_lines=False, index_col=False
            )
    except pd.errors.ParserWarning:
        raise InputError(f"{path.name}, row 2: it has more cells than the first line has names.") from None
    except (OSError, ValueError) as error:
        raise InputError(f"{path.name} cannot be read as a UTF-8 CSV file: {error}") from None
    table = table.rename(columns=lambda name: name.strip().lower()).apply(lambda column: column.str.strip())
    required = words + numbers
    if missing := [name for name in required if name not in table]:
        raise InputError(f"{path.name} has no column {missing[0]!r}. Its first line must be {','.join(required)}.")
    table = table.loc[(table != "").any(axis=1), (table != "").any() | table.columns.isin(required)]
    for name in table:
        column = table[name] if name in words else pd.to_numeric(table[name], errors="coerce").astype(float)
        if (bad := column == "" if name in words else ~np.isfinite(column)).any():
            wanted = "a name" if name in words else "a number"
            row = bad.idxmax()
            raise InputError(f"{path.name}, row {row + 2}: {name} is {table[name][row]!r}, not {wanted}.")
        table[name] = column
    if (repeated := table.duplicated([*words, "position"] if len(words) == 1 else list(words))).any():
        raise InputError(f"{path.name}, row {repeated.idxmax() + 2}: an earlier row is for the same place.")
    return table


def read_set(path: Path) -> LandmarkSet:
    """Read a set from the `path` of its `<set>_landmarks.csv`, and the `<set>.csv` beside that."""
    name = path.name.removesuffix(_SUFFIX)
    table = _table(path.with_name(f"{name}.csv"), ("signal",), ("position", "value"))
    table = pd.concat([rows.sort_values("position") for _, rows in table.groupby("signal", sort=False)] or [table])
    marks = _table(path, ("signal", "landmark"), ("position",))
    try:
        read(table)
    except ValueError as error:
        raise InputError(f"{name}.csv: {error}.") from None
    ends = table.groupby("signal")["position"].agg(["min", "max"]).reindex(marks["signal"]).set_index(marks.index)
    if (outside := ~marks["position"].between(ends["min"], ends["max"])).any():
        where = f"{path.name}, row {marks.index[outside][0] + 2}"
        raise InputError(f"{where}: no signal of that name in {name}.csv has that position within its range.")
    if not marks["landmark"].duplicated().any():
        raise InputError(f"{path.name} has no landmark that two signals share, so there is nothing to score.")
    by_signal = marks.groupby("signal")
    landmarks = {str(key): dict(zip(rows.landmark, rows.position, strict=True)) for key, rows in by_signal}
    return LandmarkSet(name, table, landmarks)


def read_sets(folder: Path, names: list[str]) -> list[LandmarkSet]:
    """Read the folder's landmark sets with these `names`, or all its sets if `names` is empty."""
    paths = {path.name.removesuffix(_SUFFIX): path for path in sorted(folder.glob(f"*{_SUFFIX}"))}
    if not paths and any((folder / "signals").glob(f"*{_SUFFIX}")):
        return read_sets(folder / "signals", names)
    if not paths:
        raise InputError(f"data={folder} is not a folder with files <set>.csv and <set>{_SUFFIX}.")
    if unknown := [name for name in names if name not in paths]:
        raise InputError(f"There is no set {unknown[0]!r} in {folder}. It has {', '.join(paths)}.")
    return [read_set(paths[name]) for name in dict.fromkeys(names or paths)]
