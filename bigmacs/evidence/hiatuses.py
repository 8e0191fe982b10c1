"""Hiatuses."""

from collections.abc import Sequence
from dataclasses import dataclass

from numpy.typing import ArrayLike

from bigmacs.arrays import Floats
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
        self._fill(origin, depth=depth, length=length, error=error)
        self._require(
            (self.error > 0) & (self.error <= self.length), "the error must be above 0 and at most the length"
        )


class HiatusKind(Kind[Hiatuses]):
    """Hiatuses."""

    name, table = "hiatuses", Hiatuses
