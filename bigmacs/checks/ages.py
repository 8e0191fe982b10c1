"""Whether a core's ages agree with each other."""

import dataclasses
from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np

from bigmacs.checks.findings import Findings, rows
from bigmacs.data.calibration import rough_ages
from bigmacs.data.cores import Ages, Core, Floats, Words

_LEAST_ERROR = 0.001
_MANY_AT_ONE_DEPTH = 4
_REVERSALS_NAMED = 5
# Two dates are reversed if their ranges of this many σ do not meet.
_SIGMAS = 2.5


@dataclass(frozen=True)
class Ranges:
    """The youngest and oldest age that each row allows, in order of depth."""

    depth: Floats
    youngest: Floats
    oldest: Floats
    origin: Words

    def conflicts(self, *, touching: bool) -> list[tuple[int, int]]:
        """Pairs of a row and another, not above it, that must be younger. With `touching`, or just as old."""
        pairs = []
        last_at_depth = np.searchsorted(self.depth, self.depth, side="right") - 1
        floors = np.maximum.accumulate(self.youngest)[last_at_depth]
        for below in np.flatnonzero(floors >= self.oldest if touching else floors > self.oldest).tolist():
            pairs.append((int(self.youngest[: last_at_depth[below] + 1].argmax()), below))
        return pairs


def with_width(ages: Ages, findings: Findings) -> Ages:
    """An age with no error has no density, so it is given the least that means anything."""
    exact = (ages.error == 0) & np.isin(ages.kind, ("gaussian", "uniform"))
    if not exact.any():
        return ages
    findings.warn(f"{rows(ages.origin[exact])}: the error is 0, and is taken as 1 year. Is the age that sure?")
    return dataclasses.replace(ages, error=np.where(exact, _LEAST_ERROR, ages.error))


def _ranges(core: Core, *, hard: bool) -> Ranges:
    """Either the rows that forbid ages outright, or all the dates at `_SIGMAS`."""
    ages = core.ages
    certain = (ages.kind == "uniform") | (ages.error == 0)
    reach = np.where(certain, 1, _SIGMAS) * ages.error
    low = np.where(ages.kind == "younger_than", -np.inf, ages.age - reach)
    high = np.where(ages.kind == "older_than", np.inf, ages.age + reach)
    forbids = certain & (ages.depth_sigma == 0)
    columns: list[Any] = [column[forbids] if hard else column for column in (ages.depth, low, high, ages.origin)]
    if not hard:
        age, error = rough_ages(core)
        dates = (core.radiocarbon.depth, age - _SIGMAS * error, age + _SIGMAS * error, core.radiocarbon.origin)
        columns = [np.concatenate(pair) for pair in zip(columns, dates, strict=True)]
    for top, bottom in zip(core.slumps.depth, core.slumps.bottom, strict=True):
        columns[0] = np.where((columns[0] > top) & (columns[0] <= bottom), top, columns[0])
    order = np.argsort(columns[0], kind="stable")
    return Ranges(*(column[order] for column in columns))


def check_limits(core: Core, findings: Findings) -> None:
    """Refuse limits that no age model can meet."""
    hard = _ranges(core, hard=True)
    for above, below in hard.conflicts(touching=True):
        raise findings.refusal(
            f"Two ages contradict each other. {hard.origin[above]} needs at least {hard.youngest[above]:g} ka at "
            f"{hard.depth[above]:g} m, but {hard.origin[below]} allows at most {hard.oldest[below]:g} ka at "
            f"{hard.depth[below]:g} m. Widen or remove one, or make them Gaussian."
        )
    for ranges in (hard, _ranges(core, hard=False)):
        for name, side in (("min_age", "younger"), ("max_age", "older")):
            if (bound := getattr(core.settings, name)) is None:
                continue
            if (beyond := ranges.oldest <= bound if name == "min_age" else ranges.youngest >= bound).any():
                message = f"{rows(ranges.origin[beyond])}: the age is {side} than the core's {name} of {bound:g} ka."
                if ranges is hard:
                    raise findings.refusal(message)
                findings.warn(message)


def note_oddities(core: Core, findings: Findings) -> None:
    ranges = _ranges(core, hard=False)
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
    data = np.concatenate([core.d18o.depth, ranges.depth, *(each.depth for each in core.aligned)])
    if (outside := (core.hiatuses.depth < data.min()) | (core.hiatuses.depth >= data.max())).any():
        findings.warn(f"{rows(core.hiatuses.origin[outside])}: the hiatus has no data on one side of it.")


def _note_reversals(ranges: Ranges, findings: Findings) -> None:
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
    if pairs and len(bounded) > 2 and np.mean(np.diff(bounded) < 0) > 0.75:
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
