"""The check for a section from deep in a hole that has nothing to say how old it is."""

import numpy as np

from bigmacs.checks.ages import AgeRanges
from bigmacs.cores import Core
from bigmacs.evidence.findings import Findings
from bigmacs.settings import Settings

# A core with no age is taken to start within about 10 kyr of the stack's young end. Open-ocean sediment seldom
# gathers faster than 0.5 m/kyr, so a record that starts below 5 m is older than that, perhaps by many glacial cycles.
_DEEPEST_TOP = 5.0  # m
# A stack that starts at an older age than this was chosen for an old section, and so says how old its top is.
_YOUNG_STACK = 10.0  # ka


def check_top(core: Core, dated: AgeRanges, settings: Settings, findings: Findings) -> None:
    """Refuse an undated record that starts too deep to be young. An unknown stack is taken to start young."""
    records, stack = [each for each in (core.d18o, *core.aligned) if len(each)], findings.stack
    if settings.model.name != "continuous" or not records:
        return
    if (top := (record := min(records, key=lambda each: each.depth[0])).depth[0]) <= _DEEPEST_TOP:
        return
    placing = np.isfinite(dated.youngest) & (np.isfinite(dated.oldest) | (dated.depth <= top))
    if placing.any() or len(core.initial_ages) or core.settings.min_age is not None:
        return
    starts = [each.target.age[0] for each in core.aligned if each.target]
    starts += [max(0 if stack is None else stack.age[0], settings.stack_min or 0)] if len(core.d18o) else []
    if min(starts) <= _YOUNG_STACK:
        raise findings.refusal(
            f"{record.origin[0]}: the record starts at {top:g} m and has no age among the rows in use, so its "
            f"{record.label} could match the wrong glacial cycles. Give an age for any depth, even a rough one: add a "
            "file ties.csv with the columns core, depth_m, age_ka and error_ka, or `ages` in a project file. Or set "
            "core.min_age to about the age of its top, in ka: --set core.min_age=AGE."
        )
