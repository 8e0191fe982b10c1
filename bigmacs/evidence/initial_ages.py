"""Initial ages: a starting guess at the age model, which is not evidence."""

from bigmacs.arrays import Floats
from bigmacs.evidence.ages import AgeKind, Ages
from bigmacs.evidence.kind import Kind


class InitialAgeKind(Kind[Ages]):
    name, table = "initial_ages", Ages
    summary_label, summary, has_listing = "initial ages", AgeKind.summary, False

    def depths_to_date(self, table: Ages) -> Floats:
        return table.depth[:0]
