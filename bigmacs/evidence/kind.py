"""What a kind of evidence declares, and the registry of kinds."""

from typing import Any, ClassVar, Generic, TypeVar

from bigmacs.errors import InputError
from bigmacs.evidence.table import Table

T = TypeVar("T", bound=Table)


class Kind(Generic[T]):
    """A kind of evidence.

    Attributes:
        name: Its key in `Core.tables()` and in stored files.
        table: Its class of table. Called with no arguments, that gives an empty table.
        one_per_core: Whether a core has one table of this kind, and not a list of them.
    """

    name: ClassVar[str]
    table: type[T]
    one_per_core: ClassVar[bool] = True

    def accept(self, given: object, core: str) -> Any:
        """What the core named `core` keeps, when it is `given` this as its evidence of the kind."""
        if not isinstance(given, self.table):
            raise InputError(f"{core}: {self.name} must be a bigmacs.{self.table.__name__}.")
        return given

    def in_role(self, table: T) -> T:
        """The table as `Core.tables()` gives it. It differs only where two kinds share a class of table."""
        return table


KINDS: dict[str, Kind[Any]] = {}


def register(kind: type[Kind[Any]]) -> type[Kind[Any]]:
    """Add a kind of evidence to `KINDS`, after those that are there. It serves as a class decorator."""
    if kind.name in KINDS:
        raise ValueError(f"A kind of evidence named {kind.name!r} is registered already.")
    KINDS[kind.name] = kind()
    return kind
