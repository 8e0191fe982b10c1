"""Calendar ages from tephras, tie points and the like."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from bigmacs.arrays import Floats, Words
from bigmacs.evidence.findings import CoreView, Findings
from bigmacs.evidence.kind import Kind, Listing
from bigmacs.evidence.table import DEPTH_SPREAD_SUMMARY, Samples

AGE_KINDS = ("gaussian", "uniform", "older_than", "younger_than")
_LEAST_ERROR = 0.001  # kyr
_READ_AS = {"gaussian": "Gaussian, ± 1σ", "uniform": "uniform, ± half-width"}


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
        self._fill(origin, depth, age, error, kind, thickness, depth_error)
        self._require(self.error >= 0, "an error cannot be negative")
        self._require(np.isin(self.kind, AGE_KINDS), f"the kind must be one of {', '.join(AGE_KINDS)}")


class AgeKind(Kind[Ages]):
    name, table, is_dating = "ages", Ages, True
    summary = {"age": "{} ka", **DEPTH_SPREAD_SUMMARY, "kind": "{}"}

    def usable(self, ages: Ages, findings: Findings) -> Ages:
        """The ages, with an error of 1 year in place of 0 for any Gaussian or uniform one, so that it has a density."""
        exact = (ages.error == 0) & np.isin(ages.kind, ("gaussian", "uniform"))
        findings.warn_of(ages.origin[exact], "the error is 0, and is taken as 1 year. Is the age that sure?")
        return replace(ages, error=np.where(exact, _LEAST_ERROR, ages.error)) if exact.any() else ages

    def listing(self, ages: Ages, core: CoreView, places: int) -> Listing:
        read_as = [_READ_AS.get(kind, kind.replace("_", " ")) for kind in ages.kind]
        columns = {"Given (ka)": list(map("{:.3f} ± {:.3f}".format, ages.age, ages.error)), "Read as": read_as}
        return Listing("Other ages", columns, ["Read as"])
