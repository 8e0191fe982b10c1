"""The base class and the registry of the kinds of evidence, such as δ18O, radiocarbon dates or hiatuses.

A `table` holds one core's rows of one kind. `findings` holds the core that is being checked, and collects its warnings.
To refuse is to raise an `InputError`.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Generic, Literal, TypeVar

import numpy as np

from bigmacs.arrays import Floats
from bigmacs.errors import InputError
from bigmacs.evidence.findings import CoreView, Findings
from bigmacs.evidence.table import LATER_COLUMNS, Table
from bigmacs.phrases import capitalised, counted, value_range
from bigmacs.settings import Settings

T = TypeVar("T", bound=Table)


@dataclass(frozen=True)
class Listing:
    """A table of evidence in the HTML report, as text cells by column heading. The report adds depth and model age."""

    caption: str
    columns: Mapping[str, Iterable[str]]
    left_aligned: Sequence[str] = ()
    age_heading: str = "Age model{}, with 95% interval (ka)"  # The braces take which ages they are.
    footnote: str = ""


class Kind(Generic[T]):
    """How one kind of evidence is selected, checked, stored and listed. Only `name` and `table` have no default.

    A run calls the methods from `select` to `note_oddities` in the order below. The checks skip empty tables.

    Attributes:
        name: Its key in `Core.tables()` and in stored files.
        table: Its class of table.
        one_per_core: Whether a core has one table of this kind, and not a list of them.
        is_dating: Whether its rows can date a core without other evidence.
        left_out_by: The value of `Settings.proxies` (`d18o` or `radiocarbon`) under which its rows are not used.
        in_slump: Whether a row inside a slump is kept, left out as `reworked` material, or refused.
        lies_below_depth: Whether a row lies just below its depth, so that one at the top of a slump is inside it.
        repeat_advice: If set, two rows at one depth are refused, and this sentence tells the user what to do.
        units: By column, the unit to store and list, where the column's name does not imply it.
        summary: By column, the template in which `bigmacs check` prints its range of values. None lists all columns.
        summary_label: What `bigmacs check` calls the table, if not by the table's own label.
        has_listing: Whether the report lists its rows.
        is_on_scale: Whether its ages are on a target's time scale, so that the report lists them beside the model's
            default ages, and not the absolute ones.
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
    is_on_scale = False

    def accept(self, given: Any, core: str) -> Any:
        """Check the type of the table `given` to the core named `core`, and return what that core is to store."""
        if not isinstance(given, self.table):
            raise InputError(f"{core}: {self.name} must be a bigmacs.{self.table.__name__}.")
        return given

    def depths_to_date(self, table: T) -> Floats:
        """The depths (m) at which the age model must have an age, for this table. By default, those of its rows."""
        return table.depth

    def dates_core(self, table: T) -> bool:
        """Whether this table can date its core without other evidence."""
        return self.is_dating

    def as_ages(self, table: T) -> Table | None:
        """The rows as rough `Ages`, to add to the core's own for checks and initialisation; None if there are none."""
        return None

    def scale_sigma(self, table: T, findings: Findings) -> Floats | float:
        """The σ (kyr) by which the time scale of each row of `as_ages` may differ from calendar ages."""
        return 0.0

    def select(self, table: T, settings: Settings, findings: Findings) -> T:
        """The table unchanged; or an empty one, with a note, if `settings.proxies` leaves this kind out of the run."""
        if settings.proxies != self.left_out_by:
            return table
        findings.inform(f"Its {len(table)} {table.label} rows are not used: proxies is {settings.proxies}.")
        return self.table()

    def check_units(self, table: T, findings: Findings) -> None:
        """Refuse values that are in the wrong unit, before `usable` would drop their rows as impossible."""

    def usable(self, table: T, findings: Findings) -> T:
        """The table without the rows that cannot be used, with a warning for each."""
        return table

    def check_depths(self, table: T, findings: Findings) -> None:
        """Refuse or warn of implausible depths, before the checks on the whole core's units give a vaguer message."""

    def check(self, table: T, findings: Findings) -> None:
        """Refuse or warn of any other fault in the rows, once the core's units have passed their checks."""

    def note_oddities(self, table: T, findings: Findings) -> None:
        """Warn of suspicious but usable rows. It runs last, once the core has passed every other check."""

    def column_names(self) -> list[str]:
        """The names of the columns that the table's constructor takes, and so that are read from `results.nc`."""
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
        """Format the table's rows for the HTML report, with `places` decimals in calendar ages."""
        cells, texts = {}, []
        for key, column in self._own_columns(table).items():
            heading = capitalised(key.replace("_", " ")) + (f" ({self.units[key]})" if key in self.units else "")
            cells[heading] = [f"{each:g}" for each in column] if column.dtype.kind == "f" else column
            texts += [heading] * (column.dtype.kind != "f")
        return Listing(capitalised(table.label), cells, texts)

    def break_sentences(self, table: T) -> Iterable[str]:
        """The report's sentences on the rows, if they are breaks in sedimentation: hiatuses, slumps or boundaries."""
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
