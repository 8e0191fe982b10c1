"""Slumps: sediment that was laid down at once."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from bigmacs.arrays import Floats, Mask
from bigmacs.evidence.kind import Kind
from bigmacs.evidence.table import Table


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Slumps(Table):
    """Slumps or turbidites: the sediment from `depth` down to `bottom` was laid down at once."""

    label = "slump"
    bottom: Floats

    def __init__(self, depth: ArrayLike = (), bottom: ArrayLike = (), *, origin: Sequence[str] | None = None) -> None:
        self._fill(origin, depth, bottom)
        self._require(self.bottom > self.depth, "the bottom must lie below the top")
        self._require(self.depth > np.r_[-np.inf, self.bottom][: len(self)], "it meets the slump above; join the two")


class SlumpKind(Kind[Slumps]):
    name, table, summary, has_listing = "slumps", Slumps, {}, False

    def depths_to_date(self, table: Slumps) -> Floats:
        return np.r_[table.depth, table.bottom]

    def break_sentences(self, table: Slumps) -> Iterator[str]:
        return map("A slump from {:g} to {:g} m.".format, table.depth, table.bottom)


def in_slumps(depth: Floats, slumps: Slumps) -> Mask:
    """Whether each depth lies strictly inside a slump, where a sample says nothing of its age."""
    return np.any((depth[:, None] > slumps.depth) & (depth[:, None] < slumps.bottom), axis=1)
