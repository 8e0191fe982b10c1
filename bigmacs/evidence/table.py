"""The base class of the tables of evidence. Depths are in m, ages in kyr before 1950, and δ18O in ‰.

Columns take any sequence, or one value for all rows. Rows are sorted by depth. Each has an `origin`, a text such as
"dates.csv, row 3", so that a message can name the file and row.
"""

from collections.abc import Sequence
from dataclasses import MISSING, Field, dataclass, fields
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray

from bigmacs.arrays import Floats, Mask, Words
from bigmacs.errors import InputError

# The columns that were added after the first release, each with the value that it takes for files without it.
LATER_COLUMNS = {"thickness": 0.0, "depth_error": 0.0, "reported": "age"}
# How `bigmacs check` words the columns of `Samples`.
DEPTH_SPREAD_SUMMARY = {"thickness": "thickness {} m", "depth_error": "depth error {} m"}


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Table:
    """Rows of evidence along depth. A subclass declares each further column as a field: `Floats`, or `Words`."""

    label: ClassVar[str]
    # The fields that are not columns, but hold one value for the whole table.
    _attributes: ClassVar[tuple[str, ...]] = ()
    depth: Floats
    origin: Words

    def __init__(self, *, origin: Sequence[str] | None = None, **columns: Any) -> None:
        """Columns are given by keyword. One that is left out takes its field's default, or else is empty."""
        declared = {each.name: () if each.default is MISSING else each.default for each in self._data_fields()}
        if unknown := columns.keys() - declared.keys():
            raise InputError(f"{self.label}: there is no column {min(unknown)!r}, only {', '.join(declared)}.")
        self._fill(origin, *(declared | columns).values())

    @classmethod
    def _data_fields(cls) -> list[Field[Any]]:
        return [each for each in fields(cls) if each.name not in ("origin", *cls._attributes)]

    def _fill(self, origin: Sequence[str] | Words | None, *values: Any) -> None:
        """Set the columns to `values`, which are in the order of the fields, and sort the rows by depth."""
        columns = {each.name: value for each, value in zip(self._data_fields(), values, strict=True)}
        count = np.size(columns["depth"])
        columns["origin"] = [f"{self.label} row {row + 1}" for row in range(count)] if origin is None else origin
        arrays: dict[str, NDArray[Any]] = {}
        texts = [column.name for column in fields(self) if column.type in (Words, "Words")]
        for name, column in columns.items():
            try:
                arrays[name] = np.broadcast_to(np.asarray(column, dtype=str if name in texts else float), count)
            except (TypeError, ValueError) as error:
                problem = f"{name} needs one value for each of {count} depths ({error})"
                raise InputError(f"{self.label}: {problem}.") from None
        # Ties are broken by the other columns, so the order of a file's rows cannot change a result.
        order = np.lexsort([array for name, array in reversed(arrays.items()) if name != "origin"])
        vars(self).update({name: array[order] for name, array in arrays.items()})
        for name, array in self.columns().items():
            if array.dtype.kind == "f":
                self._require(np.isfinite(array), f"{name} is not a finite number")

    def _require(self, holds: Mask, problem: str) -> None:
        if not holds.all():
            raise InputError(f"{self.origin[np.argmin(holds)]}: {problem}.")

    def columns(self) -> dict[str, NDArray[Any]]:
        """The table's columns as arrays, by name."""
        return {each.name: getattr(self, each.name) for each in fields(self) if each.name not in self._attributes}

    def _with(self, **columns: Any) -> Self:
        return type(self)(**columns)

    def __len__(self) -> int:
        return len(self.depth)

    def __getitem__(self, rows: NDArray[Any] | slice) -> Self:
        return self._with(**{name: column[rows] for name, column in self.columns().items()})

    def __add__(self, other: Self) -> Self:
        theirs = other.columns()
        return self._with(**{name: np.concatenate([ours, theirs[name]]) for name, ours in self.columns().items()})

    def __repr__(self) -> str:
        extent = f", {self.depth[0]:g} to {self.depth[-1]:g} m" if len(self) else ""
        return f"{type(self).__name__}({len(self)} rows{extent})"


class Samples(Table):
    """Rows whose true depth is uniform over a `thickness` centred on `depth`, plus an error with σ `depth_error`."""

    thickness: Floats
    depth_error: Floats

    def _fill(self, origin: Sequence[str] | Words | None, *values: Any) -> None:
        super()._fill(origin, *values)
        self._require((self.thickness >= 0) & (self.depth_error >= 0), "a thickness or depth error cannot be negative")

    @property
    def depth_sigma(self) -> Floats:
        """The standard deviation of each row's true depth (m)."""
        return np.sqrt(self.thickness**2 / 12 + self.depth_error**2)
