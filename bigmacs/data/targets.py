"""Targets: dated records, such as an ice core or a speleothem, to which a proxy is aligned."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bigmacs.arrays import Floats
from bigmacs.data.scale_errors import ErrorKind, ScaleError
from bigmacs.errors import InputError

# Older than any sea floor (kyr).
_OLDEST = 200_000
# No record reaches further past 1950 (kyr). Ages below it are counted the other way, or are years of the calendar.
_YOUNGEST = -0.2
_FEWEST_ROWS = 5


@dataclass(frozen=True, init=False, eq=False, repr=False)
class DatedRecord:
    """A target's values against age, with their age error. Its subclass `bigmacs.Target` documents the fields."""

    name: str
    age: Floats
    value: Floats
    age_error: Floats | None
    error_kind: ErrorKind | None
    label: str
    citation: str
    remark: str

    def __init__(
        self,
        name: str,
        age: ArrayLike,
        value: ArrayLike,
        age_error: ArrayLike | None = None,
        *,
        error_kind: ErrorKind | None = None,
        label: str = "",
        citation: str = "",
        remark: str = "",
    ) -> None:
        if not isinstance(name, str) or not name.strip():
            raise InputError(f"A target needs a name, not {name!r}.")
        given = _valid_columns(name, age, value, age_error)
        ages, rows = np.unique(given[0], return_inverse=True)
        values, errors = (np.bincount(rows, column) / np.bincount(rows) for column in given[1:])
        if len(ages) < _FEWEST_ROWS or not np.ptp(values):
            raise InputError(f"Target {name}: it needs {_FEWEST_ROWS} or more ages, with values that differ.")
        remarks = [remark]
        if len(ages) < len(rows):
            remarks.append(f"{len(rows) - len(ages)} values repeat an age, and are averaged with the first.")
        error = ScaleError.of(f"Target {name}", ages, errors, error_kind)
        if error is not None and (lacking := np.isnan(errors)).any():
            remarks.append(
                f"It gives no age error at {lacking.sum()} ages, between {ages[lacking][0]:g} and "
                f"{ages[lacking][-1]:g} ka. There the error is interpolated, or past the last one that is given is "
                "taken to stay the same share of the age."
            )
        vars(self).update(name=name, age=ages, value=values, label=label, citation=citation)
        vars(self).update(age_error=error and error.sigma, error_kind=error and error.kind)
        vars(self).update(remark=" ".join(filter(None, remarks)))

    @property
    def scale_error(self) -> ScaleError | None:
        """The error of the record's time scale, or None if it states none."""
        if self.age_error is None or self.error_kind is None:
            return None
        return ScaleError(self.age, self.age_error, self.error_kind)

    def contents(self) -> tuple[Any, ...]:
        """The record's fields as a hashable key, which is equal for its copies."""
        values = (getattr(self, field.name) for field in fields(self))
        return tuple(value.tobytes() if isinstance(value, np.ndarray) else value for value in values)

    def __repr__(self) -> str:
        error = "no age error" if self.age_error is None else f"age error up to {self.age_error.max():.2g} kyr"
        extent = f"{self.age[0]:g} to {self.age[-1]:g} ka, {len(self.age)} rows"
        return f"{type(self).__name__}({self.name!r}, {extent}, {error})"


def _valid_columns(name: str, age: ArrayLike, value: ArrayLike, age_error: ArrayLike | None) -> Floats:
    """A target's age, value and age error as an array [3, rows], once validated. An error not given is NaN."""
    try:
        ages, values = np.asarray(age, dtype=float), np.asarray(value, dtype=float)
        errors = np.broadcast_to(np.asarray(np.nan if age_error is None else age_error, dtype=float), ages.shape)
        table = np.stack([ages, values, errors]).reshape(3, len(ages))
    except (TypeError, ValueError):
        raise InputError(f"Target {name}: age, value and age_error must be numbers, as many of each.") from None
    for holds, problem in (
        (np.isfinite(table[:2]).all(axis=0), "has an age or a value that is not a finite number; leave it out"),
        (table[0] >= _YOUNGEST, "lies in the future; ages are in kyr before 1950"),
        (table[0] <= _OLDEST, "is older than any sea floor; ages are in kyr, not in years"),
    ):
        if not holds.all():
            raise InputError(f"Target {name}: row {np.argmin(holds) + 1} {problem}.")
    return table
