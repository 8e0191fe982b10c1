"""Benthic δ18O, which is aligned to a stack."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from bigmacs.arrays import Floats
from bigmacs.evidence.findings import Findings, most
from bigmacs.evidence.kind import Kind
from bigmacs.evidence.table import Table
from bigmacs.phrases import counted

# Marine calcite lies within about -5 and 8 ‰ VPDB; the same on the VSMOW scale is near 33.
_POSSIBLE = 12
# Deep-sea calcite of the last 3 Myr is above this, and that of low-latitude surface water below.
LIGHTEST_BENTHIC = 1.0
# A median this far (‰) below the stack's lightest value is suspect, as is a value this far from its core's median.
_BELOW_THE_STACK, _FAR_FROM_THE_REST = 1.5, 3.0
_FEWEST_DEPTHS = 5


@dataclass(frozen=True, init=False, eq=False, repr=False)
class D18O(Table):
    """Benthic δ18O (‰). A depth may repeat."""

    label = "δ18O"
    value: Floats

    def __init__(self, depth: ArrayLike = (), value: ArrayLike = (), *, origin: Sequence[str] | None = None) -> None:
        self._fill(origin, depth, value)


class D18OKind(Kind[D18O]):
    name, table, left_out_by = "d18o", D18O, "radiocarbon"
    is_dating, in_slump, has_listing = True, "reworked", False
    units, summary = {"value": "permil"}, {"value": "{} ‰"}

    def usable(self, table: D18O, findings: Findings) -> D18O:
        origins = table.origin[impossible := np.abs(table.value) > _POSSIBLE]
        if most(impossible):
            raise findings.refusal(
                f"{origins[0]}: δ18O of {table.value[impossible][0]:g} is not possible in ‰ VPDB, and most rows are "
                "like it. Check the column, its decimal mark, and that it is not on the VSMOW scale."
            )
        findings.warn_of(origins, f"set aside, as δ18O beyond ±{_POSSIBLE} ‰ is not possible.")
        return table[~impossible]

    def note_oddities(self, table: D18O, findings: Findings) -> None:
        median, stack = np.median(table.value), findings.stack
        if median < (LIGHTEST_BENTHIC if stack is None else stack.mean.min() - _BELOW_THE_STACK):
            findings.warn(
                f"Its δ18O has a median of {median:.2f} ‰, which is light for benthic foraminifera. It may be "
                "planktic, or δ13C; the stacks are benthic."
            )
        findings.warn_of(
            table.origin[np.abs(table.value - median) > _FAR_FROM_THE_REST],
            f"δ18O is over {_FAR_FROM_THE_REST:g} ‰ from the core's median. It is kept, but may be planktic, mistyped "
            "or a mark for a missing value.",
        )
        if (depths := len(np.unique(table.depth))) < _FEWEST_DEPTHS:
            findings.warn(f"It has δ18O at only {counted(depths, 'depth')}, too few to match a stack.")
        elif np.ptp(table.value) == 0:
            findings.warn(f"Every δ18O value is {median:g} ‰, which says nothing of age.")
