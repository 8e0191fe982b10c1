"""What a kind of evidence declares, and the registry of kinds."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Generic, Literal, TypeVar

import numpy as np

from bigmacs.errors import InputError
from bigmacs.evidence.findings import CoreView, Findings
from bigmacs.evidence.table import LATER_COLUMNS, Table
from bigmacs.phrases import capitalised, counted, value_range
from bigmacs.settings import Settings

T = TypeVar("T", bound=Table)


@dataclass(frozen=True)
class Listing:
    """A table in the report: its cells by heading. The report adds each row's depth and modelled age."""

    caption: str
    columns: Mapping[str, Iterable[str]]
    left_aligned: Sequence[str] = ()
    age_heading: str = "Age model{}, with 95% interval (ka)"  # The braces take ", absolute" where that applies.
    footnote: str = ""


class Kind(Generic[T]):
    """How one kind of evidence is selected, checked, stored and listed. Only `name` and `table` have no default.

    A run calls the methods from `select` to `note_oddities` in the order below. The checks skip empty tables.

    Attributes:
        name: Its key in `Core.tables()` and in stored files.
        table: Its class of table.
        one_per_core: Whether a core has one table of this kind, and not a list of them.
        is_dating: Whether its rows can date a core without other evidence.
        left_out_by: The value of the setting `proxies` under which its rows are not used.
        in_slump: What becomes of a row inside a slump. A `reworked` one formed earlier elsewhere, and is left out.
        lies_below_depth: Whether a row lies just below its depth, so that one at the top of a slump is inside it.
        repeat_advice: If two rows at one depth are refused, what the user should do.
        units: By column, the unit to store and list, where the column's name does not imply it.
        summary: By column, how `bigmacs check` words the range of its values. None lists every column.
        summary_label: What `bigmacs check` calls the table, if not by the table's own label.
        has_listing: Whether the report lists its rows.
    """

    name: str
    table: type[T]
    one_per_core = True
    is_dating = False
    left_out_by: str | None = None
    in_slump: Literal["kept", "reworked", "refused"] = "kept"
    lies_below_depth = False
    repeat_advice: str | None = None
    units: Mapping[str, str] = {}
    summary: Mapping[str, str] | None = None
    summary_label = ""
    has_listing = True

    def accept(self, given: Any, core: str) -> Any:
        """What the core named `core` keeps when it is `given` this kind's evidence. A wrong type is an `InputError`."""
        if not isinstance(given, self.table):
            raise InputError(f"{core}: {self.name} must be a bigmacs.{self.table.__name__}.")
        return given

    def in_role(self, table: T) -> T:
        """The table for `Core.tables()`: itself, or a subclass with this kind's behaviour, as for initial ages."""
        return table

    def dates_core(self, table: T) -> bool:
        """Whether this table can date its core without other evidence."""
        return self.is_dating

    def as_ages(self, table: T) -> Table | None:
        """A plug-in kind's rows as `Ages`, for checks and initialisation but not the likelihood; None if not ages."""
        return None

    def select(self, table: T, settings: Settings, findings: Findings) -> T:
        """The table as the run uses it: emptied, with a note, if the setting `proxies` leaves this kind out."""
        if settings.proxies != self.left_out_by:
            return table
        findings.inform(f"Its {len(table)} {table.label} rows are not used: proxies is {settings.proxies}.")
        return self.table()

    def check_units(self, table: T, findings: Findings) -> None:
        """Refuse values in the wrong unit, before any row is set aside for them."""

    def usable(self, table: T, findings: Findings) -> T:
        """The table without the rows that cannot be used, with a warning for each."""
        return table

    def check_depths(self, table: T, findings: Findings) -> None:
        """Refuse or warn of the rows' depths, before the general checks of the core's units give a vaguer message."""

    def check(self, table: T, findings: Findings) -> None:
        """Refuse or warn of the rows, in a core whose units are sound."""

    def note_oddities(self, table: T, findings: Findings) -> None:
        """Warn of anything suspicious, in a core that is not refused."""

    def column_names(self) -> list[str]:
        """The names of the columns that a table is made from, and so must be read from a stored file."""
        return ["origin", *(each.name for each in self.table._data_fields())]

    def stored_columns(self, table: T) -> dict[str, Any]:
        """The arrays, by name, that `results.nc` holds for the table."""
        return table.columns()

    def summary_lines(self, table: T) -> Iterator[str]:
        """The lines that `bigmacs check` prints for the table: its count of rows, and its columns' ranges."""
        columns, parts = table.columns(), [counted(len(table), "row"), f"{value_range(table.depth)} m"]
        every = {key: f"{key} {{}} {self.units.get(key, '')}".strip() for key in self._own_columns(table)}
        for key, words in (every if self.summary is None else self.summary).items():
            if columns[key].dtype.kind != "f":
                parts.append(words.format(" and ".join(np.unique(columns[key]))))
            elif key not in LATER_COLUMNS or columns[key].any():
                parts.append(words.format(value_range(columns[key])))
        yield f"{self.summary_label or table.label:<12} {', '.join(parts)}"

    def as_json(self, table: T) -> dict[str, Any]:
        """The table as `bigmacs check --json` prints it."""
        return {key: column.tolist() for key, column in table.columns().items()}

    def listing(self, table: T, core: CoreView, places: int) -> Listing:
        """The report's table of the rows. Calendar ages have `places` decimals."""
        cells, texts = {}, []
        for key, column in self._own_columns(table).items():
            heading = capitalised(key.replace("_", " ")) + (f" ({self.units[key]})" if key in self.units else "")
            cells[heading] = [f"{each:g}" for each in column] if column.dtype.kind == "f" else column
            texts += [heading] * (column.dtype.kind != "f")
        return Listing(capitalised(table.label), cells, texts)

    def break_sentences(self, table: T) -> Iterable[str]:
        """What the report says of the rows, if they are breaks in the sedimentation."""
        return ()

    def _own_columns(self, table: T) -> dict[str, Any]:
        return {key: column for key, column in table.columns().items() if key not in ("depth", "origin")}


KINDS: dict[str, Kind[Any]] = {}


def register(kind: type[Kind[Any]]) -> type[Kind[Any]]:
    """Add a kind of evidence to `KINDS`, after those that are there. It serves as a class decorator."""
    if kind.name in KINDS:
        raise ValueError(f"A kind of evidence named {kind.name!r} is registered already.")
    KINDS[kind.name] = kind()
    return kind
