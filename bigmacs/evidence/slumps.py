"""Slumps."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from bigmacs.arrays import Floats
from bigmacs.evidence.kind import Kind
from bigmacs.evidence.table import Table


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Slumps(Table):
    """Slumps or turbidites: the sediment from `depth` down to `bottom` was laid down at once."""

    label = "slump"
    bottom: Floats

    def __init__(self, depth: ArrayLike = (), bottom: ArrayLike = (), *, origin: Sequence[str] | None = None) -> None:
        self._fill(origin, depth=depth, bottom=bottom)
        self._require(self.bottom > self.depth, "the bottom must lie below the top")
        self._require(self.depth > np.r_[-np.inf, self.bottom][: len(self)], "it meets the slump above; join the two")

    def depths_to_date(self) -> Floats:
        """The top and the bottom of each slump (m)."""
        return np.r_[self.depth, self.bottom]


class SlumpKind(Kind[Slumps]):
    """Slumps."""

    name, table = "slumps", Slumps
