"""The notes on one core."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from bigmacs.data.cores import Words
from bigmacs.errors import InputError, Note

Mask = NDArray[np.bool_]
_ROWS_NAMED = 12


@dataclass
class Findings:
    core: str
    notes: list[Note] = field(default_factory=list)

    def warn(self, message: str) -> None:
        self.notes.append(Note(message, self.core))

    def refusal(self, message: str) -> InputError:
        return InputError(f"{self.core}: {message}")


def rows(origins: Words) -> str:
    """Rows for a message, with each file named once: "dates.csv, row 3, row 8"."""
    named, file = [], None
    for origin in origins[:_ROWS_NAMED].tolist():
        this, _, row = origin.rpartition(", ")
        named.append(row if this == file else origin)
        file = this
    return ", ".join(named) + (f" and {len(origins) - _ROWS_NAMED} more" if len(origins) > _ROWS_NAMED else "")


def most(which: Mask) -> bool:
    return bool(2 * which.sum() > len(which))
