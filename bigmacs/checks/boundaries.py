"""Whether a core's boundaries lie among its data."""

import numpy as np

from bigmacs.checks.findings import Findings, rows
from bigmacs.data.cores import Core


def check_range(core: Core, findings: Findings) -> None:
    """A boundary outside the data is kept, unless it is far below them and would lie among them in cm."""
    table = core.boundaries
    data = np.concatenate([each.depth for each in (core.d18o, core.radiocarbon, core.ages, *core.aligned)])
    top, base = data.min(), data.max()
    extent = f"the data run from {top:g} to {base:g} m"
    far_below = table.depth > 5 * core.extra_depths.depth.max(initial=base)
    if (in_cm := far_below & (table.depth / 100 > top) & (table.depth / 100 < base)).any():
        depth = table.depth[in_cm][0]
        raise findings.refusal(
            f"{table.origin[in_cm][0]}: the boundary is at {depth:g} m, but {extent}. Are cm given as m? "
            f"{depth:g} cm is {depth / 100:g} m."
        )
    if (outside := (table.depth <= top) | (table.depth >= base)).any():
        findings.warn(f"{rows(table.origin[outside])}: the boundary has no data on one side of it; {extent}.")
