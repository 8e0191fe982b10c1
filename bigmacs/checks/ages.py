"""Whether a core's ages agree with each other."""

from collections import Counter
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from bigmacs.arrays import Floats, Mask, Words
from bigmacs.cores import Core, Slumps, evidence_of
from bigmacs.evidence.findings import Findings, rows

_MANY_AT_ONE_DEPTH = 4
_REVERSALS_NAMED = 5
# If more than this share of the steps between dates go the wrong way, the core is probably upside down.
_UPSIDE_DOWN = 0.75


@dataclass(frozen=True)
class AgeRanges:
    """The youngest and oldest age (kyr) that each of a core's dates allows, and whether it rules out any other."""

    depth: Floats
    origin: Words
    youngest: Floats
    oldest: Floats
    is_hard: Mask

    @classmethod
    def of(cls, core: Core) -> Self:
        """The ranges of the rows of every kind of evidence that states ages, in no order of depth."""
        parts: list[Any] = [[np.empty(0, dtype) for dtype in (float, str, float, float, bool)]]
        for kind, table in reversed(evidence_of(core)):
            if found := kind.age_range(table, core):
                parts.append(np.broadcast_arrays(table.depth, table.origin, *found))
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def in_order(self, slumps: Slumps, *, only_hard: bool = False) -> Self:
        """The ranges sorted by depth. A row within a slump is moved to the slump's top, which has the same age."""
        depth = self.depth
        for top, bottom in zip(slumps.depth, slumps.bottom, strict=True):
            depth = np.where((depth > top) & (depth <= bottom), top, depth)
        order = np.argsort(depth, kind="stable")
        rows = order[self.is_hard[order]] if only_hard else order
        return type(self)(depth[rows], self.origin[rows], self.youngest[rows], self.oldest[rows], self.is_hard[rows])

    def conflicts(self, *, touching: bool) -> list[tuple[int, int]]:
        """Pairs of sorted rows (upper, lower) whose lower must be the younger; with `touching`, also if no older."""
        pairs = []
        last_at_depth = np.searchsorted(self.depth, self.depth, side="right") - 1
        floors = np.maximum.accumulate(self.youngest)[last_at_depth]
        for below in np.flatnonzero(floors >= self.oldest if touching else floors > self.oldest).tolist():
            pairs.append((int(self.youngest[: last_at_depth[below] + 1].argmax()), below))
        return pairs


def check_limits(core: Core, dated: AgeRanges, findings: Findings) -> None:
    """Refuse hard limits on age that no age model can meet, and warn of dates outside `min_age` and `max_age`."""
    hard = dated.in_order(core.slumps, only_hard=True)
    for above, below in hard.conflicts(touching=True):
        raise findings.refusal(
            f"Two ages contradict each other. {hard.origin[above]} needs at least {hard.youngest[above]:g} ka at "
            f"{hard.depth[above]:g} m, but {hard.origin[below]} allows at most {hard.oldest[below]:g} ka at "
            f"{hard.depth[below]:g} m. Widen or remove one, or make them Gaussian."
        )
    for ranges in (hard, dated.in_order(core.slumps)):
        for name, side in (("min_age", "younger"), ("max_age", "older")):
            if (bound := getattr(core.settings, name)) is None:
                continue
            if (beyond := ranges.oldest <= bound if name == "min_age" else ranges.youngest >= bound).any():
                message = f"{rows(ranges.origin[beyond])}: the age is {side} than the core's {name} of {bound:g} ka."
                if ranges is hard:
                    raise findings.refusal(message)
                findings.warn(message)


def note_oddities(core: Core, dated: AgeRanges, findings: Findings) -> None:
    """Warn of reversed dates, of many dates at one depth, of dates at one depth only, and of dates counted twice."""
    ranges = dated.in_order(core.slumps)
    _note_reversals(ranges, findings)
    depths, counts = np.unique(ranges.depth, return_counts=True)
    for depth, count in zip(depths[counts >= _MANY_AT_ONE_DEPTH], counts[counts >= _MANY_AT_ONE_DEPTH], strict=True):
        findings.warn(
            f"{rows(ranges.origin[ranges.depth == depth])}: {count} dates at {depth:g} m. Each counts as separate "
            "evidence, so the age there may be too sure if they share an error."
        )
    if len(depths) == 1:
        what = "a single date" if len(ranges.depth) == 1 else "dates at one depth only"
        rate = "comes from δ18O alone" if len(core.d18o) else "is unknown"
        rate = "comes from its alignment alone" if core.aligned else rate
        findings.warn(f"It has {what} ({rows(ranges.origin)}), so its sedimentation rate {rate}.")
    _note_double_counting(core, findings)


def _note_reversals(ranges: AgeRanges, findings: Findings) -> None:
    pairs = ranges.conflicts(touching=False)
    by_older: dict[int, list[int]] = {}
    for above, below in pairs:
        by_older.setdefault(above, []).append(below)
    for above, younger in list(by_older.items())[:_REVERSALS_NAMED]:
        findings.warn(
            f"Reversed dates: {ranges.origin[above]} at {ranges.depth[above]:g} m is older, beyond their errors, than "
            f"{rows(ranges.origin[younger])}, at or below it."
        )
    if len(by_older) > _REVERSALS_NAMED:
        findings.warn(f"More dates are reversed: {rows(ranges.origin[list(by_older)[_REVERSALS_NAMED:]])}.")
    bounded = ranges.oldest[np.isfinite(ranges.oldest)]
    if pairs and len(bounded) > 2 and np.mean(np.diff(bounded) < 0) > _UPSIDE_DOWN:
        findings.warn("Its ages fall with depth. Depth must count down from the top of the core, and age back in time.")


def _note_double_counting(core: Core, findings: Findings) -> None:
    dates = core.radiocarbon
    keys = list(zip(dates.depth.tolist(), dates.age.tolist(), dates.error.tolist(), strict=True))
    counts = Counter(keys)
    if (twice := np.array([counts[key] > 1 for key in keys], dtype=bool)).any():
        findings.warn(f"{rows(dates.origin[twice])}: the same date is listed more than once, and counts each time.")
    if (shared := np.isin(core.ages.depth, dates.depth) & (core.ages.kind == "gaussian")).any():
        findings.warn(
            f"{rows(core.ages.origin[shared])}: a calendar age at the depth of a radiocarbon date. If it is that date "
            "calibrated, the date counts twice."
        )
