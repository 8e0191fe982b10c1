"""Boundaries."""

from collections.abc import Sequence
from dataclasses import dataclass

from numpy.typing import ArrayLike

from bigmacs.evidence.kind import Kind
from bigmacs.evidence.table import Table


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Boundaries(Table):
    """Depths at which the sedimentation rate may change freely, such as a change of lithology. No time is missing."""

    label = "boundary"

    def __init__(self, depth: ArrayLike = (), *, origin: Sequence[str] | None = None) -> None:
        self._fill(origin, depth=depth)


class BoundaryKind(Kind[Boundaries]):
    """Boundaries."""

    name, table = "boundaries", Boundaries
