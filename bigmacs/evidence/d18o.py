"""Benthic δ18O."""

from collections.abc import Sequence
from dataclasses import dataclass

from numpy.typing import ArrayLike

from bigmacs.arrays import Floats
from bigmacs.evidence.kind import Kind
from bigmacs.evidence.table import Table


@dataclass(frozen=True, init=False, eq=False, repr=False)
class D18O(Table):
    """Benthic δ18O (‰). A depth may repeat."""

    label = "δ18O"
    value: Floats

    def __init__(self, depth: ArrayLike = (), value: ArrayLike = (), *, origin: Sequence[str] | None = None) -> None:
        self._fill(origin, depth=depth, value=value)


class D18OKind(Kind[D18O]):
    """Benthic δ18O, which is aligned to a stack."""

    name, table = "d18o", D18O
