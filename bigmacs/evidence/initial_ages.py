"""Initial ages: a starting guess at the age model, which is not evidence."""

from typing import Any

from bigmacs.arrays import Floats
from bigmacs.evidence.ages import Ages
from bigmacs.evidence.kind import Kind


class _StartingGuess(Ages):
    """`Ages` in the role of a starting guess, whose depths are not dated."""

    def depths_to_date(self) -> Floats:
        return self.depth[:0]


class InitialAgeKind(Kind[Ages]):
    """The starting guess. It shares its class of table with the other ages."""

    name, table = "initial_ages", Ages

    def in_role(self, table: Ages) -> Ages:
        return _StartingGuess(**dict[str, Any](table.columns()))

    def accept(self, given: object, core: str) -> Any:
        # A core keeps plain `Ages`, which mean the same in whichever field they are put next.
        return (
            Ages(**dict[str, Any](given.columns()))
            if isinstance(given, _StartingGuess)
            else super().accept(given, core)
        )
