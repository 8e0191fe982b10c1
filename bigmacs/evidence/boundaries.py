"""Boundaries: depths at which the sedimentation rate may change freely."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from numpy.typing import ArrayLike

from bigmacs.evidence.findings import CM_AS_M, Findings
from bigmacs.evidence.kind import Kind
from bigmacs.evidence.table import Table

# A depth this many times that of the core's base is suspected of being in cm.
_FAR_BELOW = 5


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Boundaries(Table):
    """Depths at which the sedimentation rate may change freely, such as a change of lithology. No time is missing."""

    label = "boundary"

    def __init__(self, depth: ArrayLike = (), *, origin: Sequence[str] | None = None) -> None:
        self._fill(origin, depth)


class BoundaryKind(Kind[Boundaries]):
    name, table, has_listing = "boundaries", Boundaries, False
    in_slump, repeat_advice = "refused", "Give it once."

    def check_depths(self, table: Boundaries, findings: Findings) -> None:
        """Warn of a boundary outside the data's depths. Refuse one far below them that would fit if read as cm."""
        data = findings.core.dating_depths()
        top, base = data.min(), data.max()
        extent = f"the data run from {top:g} to {base:g} m"
        far_below = table.depth > _FAR_BELOW * findings.core.tables()["extra_depths"].depth.max(initial=base)
        if (in_cm := far_below & (table.depth / 100 > top) & (table.depth / 100 < base)).any():
            depth = table.depth[in_cm][0]
            problem = f"{table.origin[in_cm][0]}: the boundary is at {depth:g} m, but {extent}"
            raise findings.refusal(f"{problem}. {CM_AS_M} {depth:g} cm is {depth / 100:g} m.")
        outside = (table.depth <= top) | (table.depth >= base)
        findings.warn_of(table.origin[outside], f"the boundary has no data on one side of it; {extent}.")

    def break_sentences(self, table: Boundaries) -> Iterator[str]:
        depths = ", ".join(f"{depth:g}" for depth in table.depth)
        yield f"{'A boundary' if len(table) == 1 else 'Boundaries'} at {depths} m, where the rate may change freely."
