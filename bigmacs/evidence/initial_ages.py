"""Initial ages: a starting guess at the age model, which is not evidence."""

from typing import Any

from bigmacs.arrays import Floats
from bigmacs.evidence.ages import AgeKind, Ages
from bigmacs.evidence.kind import Kind


class _StartingGuess(Ages):
    """`Ages` that are only a starting guess, and so add no depths to the age model."""

    def depths_to_date(self) -> Floats:
        return self.depth[:0]


class InitialAgeKind(Kind[Ages]):
    name, table = "initial_ages", Ages
    summary_label, summary, has_listing = "initial ages", AgeKind.summary, False

    def in_role(self, table: Any) -> Ages:
        return _StartingGuess(**table.columns())

    def accept(self, given: Any, core: str) -> Ages:
        # A core keeps plain `Ages`, which mean the same in whichever field they are put next.
        return Ages(**super().accept(given, core).columns())
