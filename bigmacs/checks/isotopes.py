"""Checks on δ18O values."""

import numpy as np

from bigmacs.checks.findings import Findings, most, rows
from bigmacs.data.cores import D18O
from bigmacs.data.stacks import Stack

# Marine calcite lies within about -5 and 8 ‰ VPDB; the same on the VSMOW scale is near 33.
_POSSIBLE = 12
# Deep-sea calcite of the last 3 Myr is above this, and that of low-latitude surface water below.
LIGHTEST_BENTHIC = 1.0
_FAR_FROM_THE_REST = 3.0


def usable(table: D18O, findings: Findings) -> D18O:
    impossible = np.abs(table.value) > _POSSIBLE
    if most(impossible):
        raise findings.refusal(
            f"{rows(table.origin[impossible][:1])}: δ18O of {table.value[impossible][0]:g} is not possible in ‰ VPDB, "
            "and most rows are like it. Check the column, its decimal mark, and that it is not on the VSMOW scale."
        )
    if impossible.any():
        findings.warn(f"{rows(table.origin[impossible])}: set aside, as δ18O beyond ±{_POSSIBLE} ‰ is not possible.")
    return table[~impossible]


def note_oddities(table: D18O, stack: Stack | None, findings: Findings) -> None:
    if not len(table):
        return
    median = np.median(table.value)
    if median < (LIGHTEST_BENTHIC if stack is None else stack.mean.min() - 1.5):
        findings.warn(
            f"Its δ18O has a median of {median:.2f} ‰, which is light for benthic foraminifera. It may be planktic, "
            "or δ13C; the stacks are benthic."
        )
    if (far := np.abs(table.value - median) > _FAR_FROM_THE_REST).any():
        findings.warn(
            f"{rows(table.origin[far])}: δ18O is over {_FAR_FROM_THE_REST:g} ‰ from the core's median. It is kept, "
            "but may be planktic, mistyped or a mark for a missing value."
        )
    if (depths := len(np.unique(table.depth))) < 5:
        findings.warn(f"It has δ18O at only {depths} depth{'s' * (depths > 1)}, too few to match a stack.")
    elif np.ptp(table.value) == 0:
        findings.warn(f"Every δ18O value is {median:g} ‰, which says nothing of age.")
