"""Extra depths: depths without a measurement at which the user wants an age."""

from collections.abc import Sequence
from dataclasses import dataclass

from numpy.typing import ArrayLike

from bigmacs.evidence.kind import Kind
from bigmacs.evidence.table import Table


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Depths(Table):
    """Depths (m) that have no measurement, but at which the age model is to give an age."""

    label = "extra depths"

    def __init__(self, depth: ArrayLike = (), *, origin: Sequence[str] | None = None) -> None:
        self._fill(origin, depth)


class ExtraDepthKind(Kind[Depths]):
    name, table, has_listing = "extra_depths", Depths, False
