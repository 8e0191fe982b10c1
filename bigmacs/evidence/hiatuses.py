"""Hiatuses: gaps in deposition."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from numpy.typing import ArrayLike

from bigmacs.arrays import Floats
from bigmacs.evidence.findings import Findings
from bigmacs.evidence.kind import Kind
from bigmacs.evidence.table import Table


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Hiatuses(Table):
    """Gaps in deposition just below known depths. Each length (kyr) has a gamma prior: mean `length`, σ `error`."""

    label = "hiatus"
    length: Floats
    error: Floats

    def __init__(
        self,
        depth: ArrayLike = (),
        length: ArrayLike = (),
        error: ArrayLike = (),
        *,
        origin: Sequence[str] | None = None,
    ) -> None:
        self._fill(origin, depth, length, error)
        possible = (self.error > 0) & (self.error <= self.length)
        self._require(possible, "the error must be above 0 and at most the length")


class HiatusKind(Kind[Hiatuses]):
    name, table = "hiatuses", Hiatuses
    in_slump, lies_below_depth, repeat_advice = "refused", True, "Join them."
    summary, has_listing = {"length": "{} kyr"}, False

    def note_oddities(self, table: Hiatuses, findings: Findings) -> None:
        data = findings.core.dating_depths()
        outside = (table.depth < data.min()) | (table.depth >= data.max())
        findings.warn_of(table.origin[outside], "the hiatus has no data on one side of it.")

    def break_sentences(self, table: Hiatuses) -> Iterator[str]:
        return map("A hiatus at {:g} m, given as {:g} ± {:g} kyr.".format, table.depth, table.length, table.error)
