"""Collecting the warnings, and wording the errors, that come of checking one core's input."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

from bigmacs.arrays import Floats, Mask, Words
from bigmacs.data import Curve, Site, Stack
from bigmacs.errors import InputError, Note

_ROWS_NAMED = 12
YEARS_AS_KYR, KYR_AS_YEARS = "Are years given as kyr?", "Are kyr given as years?"
CM_AS_M, M_AS_CM = "Are cm given as m?", "Are m given as cm?"


class CoreView(Protocol):
    """The part of `Core` that a kind of evidence may use. `Core` imports the kinds, so they cannot import it."""

    @property
    def name(self) -> str: ...
    @property
    def site(self) -> Site: ...
    @property
    def aligned(self) -> Sequence[Any]: ...
    def curve(self, name: str) -> Curve: ...
    def tables(self) -> dict[str, Any]: ...
    def dating_depths(self) -> Floats: ...


@dataclass
class Findings:
    """A `core` that is being checked, the `stack` to align it to (if known), and the messages (`notes`) so far."""

    core: CoreView
    stack: Stack | None = None
    notes: list[Note] = field(default_factory=list)

    def inform(self, message: str) -> None:
        self.notes.append(Note(message, self.core.name, "info"))

    def warn(self, message: str) -> None:
        self.notes.append(Note(message, self.core.name))

    def warn_of(self, origins: Words, problem: str) -> None:
        """Warn that the rows named by `origins` (their files and row numbers) have the `problem`, if there are any."""
        if len(origins):
            self.warn(f"{rows(origins)}: {problem}")

    def refusal(self, message: str) -> InputError:
        return InputError(f"{self.core.name}: {message}")


def rows(origins: Words) -> str:
    """Join rows' `origins` (file and row) for a message, naming each file once: "dates.csv, row 3, row 8"."""
    named, file = [], None
    for origin in origins[:_ROWS_NAMED].tolist():
        this, _, row = origin.rpartition(", ")
        named.append(row if this == file else origin)
        file = this
    return ", ".join(named) + (f" and {len(origins) - _ROWS_NAMED} more" if len(origins) > _ROWS_NAMED else "")


def most(which: Mask) -> bool:
    """Whether more than half of the entries are true."""
    return bool(2 * which.sum() > len(which))
