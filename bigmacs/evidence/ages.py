"""Calendar ages from tephras, tie points and the like."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from bigmacs.arrays import Floats, Words
from bigmacs.evidence.kind import Kind
from bigmacs.evidence.table import Samples

AGE_KINDS = ("gaussian", "uniform", "older_than", "younger_than")


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Ages(Samples):
    """Calendar ages (kyr) from tephras, tie points and the like.

    `kind` says how to read `error`: as σ (`gaussian`), as a half-width (`uniform`), or as the σ of a one-sided
    limit, which may be 0 (`older_than`, `younger_than`). `thickness` and `depth_error` are as for `Radiocarbon`.
    """

    label = "other ages"
    age: Floats
    error: Floats
    kind: Words
    thickness: Floats
    depth_error: Floats

    def __init__(
        self,
        depth: ArrayLike = (),
        age: ArrayLike = (),
        error: ArrayLike = 0.0,
        kind: str | Sequence[str] = "gaussian",
        *,
        origin: Sequence[str] | None = None,
        thickness: ArrayLike = 0.0,
        depth_error: ArrayLike = 0.0,
    ) -> None:
        self._fill(origin, depth=depth, age=age, error=error, kind=kind, thickness=thickness, depth_error=depth_error)
        self._require(self.error >= 0, "an error cannot be negative")
        self._require(np.isin(self.kind, AGE_KINDS), f"the kind must be one of {', '.join(AGE_KINDS)}")


class AgeKind(Kind[Ages]):
    """Other calendar ages."""

    name, table = "ages", Ages
