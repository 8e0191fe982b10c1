"""The checks that a core's dates agree with each other, and that a record that starts at depth has a date.

A hard limit is an age that is uniform or has no error. To refuse is to raise an `InputError`.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bigmacs.arrays import Floats, Words
from bigmacs.cores import Core, calendar_ages, evidence_of
from bigmacs.evidence.findings import Findings, rows
from bigmacs.evidence.radiocarbon import rough_ages
from bigmacs.settings import Settings

# A core with no age is taken to start within about 10 kyr of the stack's young end. Open-ocean sediment seldom
# gathers faster than 0.5 m/kyr, so a record that starts below 5 m is older than that, perhaps by many glacial cycles.
_DEEPEST_TOP = 5.0  # m
# A stack that starts at an older age than this was chosen for an old section, and so says how old its top is.
_YOUNG_STACK = 10.0  # ka
# Two dates are reversed if their ranges of this many σ do not meet.
_SIGMAS = 2.5
_MANY_AT_ONE_DEPTH = 4
_REVERSALS_NAMED = 5
# If more than this share of the steps between dates go the wrong way, the core is probably upside down.
_UPSIDE_DOWN = 0.75


@dataclass(frozen=True)
class _AgeRanges:
    """The youngest and oldest age (kyr) that each of a core's dates allows, in order of depth."""

    depth: Floats
    origin: Words
    youngest: Floats
    oldest: Floats

    def conflicts(self, *, touching: bool) -> list[tuple[int, int]]:
        """The (upper, lower) row indices where the lower's range is wholly younger. With `touching`, ends may meet."""
        last_at_depth = np.searchsorted(self.depth, self.depth, side="right") - 1
        floors = np.maximum.accumulate(self.youngest)[last_at_depth]
        too_young = np.flatnonzero(floors >= self.oldest if touching else floors > self.oldest).tolist()
        return [(int(self.youngest[: last_at_depth[below] + 1].argmax()), below) for below in too_young]


def _ranges(core: Core, *, hard: bool) -> _AgeRanges:
    """The age ranges of all dates, or if `hard` of the hard limits only. A date in a slump takes the slump's top."""
    ages = calendar_ages(core)
    certain = (ages.kind == "uniform") | (ages.error == 0)
    reach = np.where(certain, 1, _SIGMAS) * ages.error
    youngest = np.where(ages.kind == "younger_than", -np.inf, ages.age - reach)
    oldest = np.where(ages.kind == "older_than", np.inf, ages.age + reach)
    columns: Any = ages.depth, ages.origin, youngest, oldest
    if hard:
        depth, *rest = (column[certain & (ages.depth_sigma == 0)] for column in columns)
    else:
        age, error = rough_ages(core)
        dates = (core.radiocarbon.depth, core.radiocarbon.origin, age - _SIGMAS * error, age + _SIGMAS * error)
        depth, *rest = map(np.concatenate, zip(columns, dates, strict=True))
    for top, bottom in zip(core.slumps.depth, core.slumps.bottom, strict=True):
        depth = np.where((depth > top) & (depth <= bottom), top, depth)
    return _AgeRanges(*(column[np.argsort(depth, kind="stable")] for column in (depth, *rest)))


def _reversals(core: Core, findings: Findings) -> dict[tuple[str, float], list[str]]:
    """By the (origin, depth) of a date, the origins of those at or below it that are younger beyond both errors.

    Ages on a target's time scale share that scale's error. So it counts against other dates, but not among themselves.
    """
    widened, alone = core, []
    for kind, table in evidence_of(core):
        if np.any(sigma := kind.scale_sigma(table, findings)):
            ages: Any = kind.as_ages(table)
            rough = replace(ages, error=np.hypot(ages.error, sigma))
            widened = widened.with_tables(**{kind.name: table[:0]}, ages=widened.ages + rough)
            alone.append(Core(core.name, ages=ages, slumps=core.slumps))
    found: dict[tuple[str, float], dict[str, None]] = {}
    for ranges in (_ranges(each, hard=False) for each in (widened, *alone)):
        for above, below in ranges.conflicts(touching=False):
            found.setdefault((ranges.origin[above], ranges.depth[above]), {})[ranges.origin[below]] = None
    return {older: list(younger) for older, younger in found.items()}


def check_limits(core: Core, findings: Findings) -> None:
    """Refuse hard limits on age that no age model can meet, and warn of dates outside `min_age` and `max_age`."""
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


def check_buried_top(core: Core, settings: Settings, findings: Findings) -> None:
    """Refuse an undated δ18O or proxy record that starts below 5 m, unless all its targets start older than 10 ka."""
    record = min(filter(len, (core.d18o, *core.aligned)), key=lambda each: each.depth[0], default=None)
    if record is None or (top := record.depth[0]) <= _DEEPEST_TOP:
        return
    ages, stack = calendar_ages(core), findings.stack
    placing = np.isin(ages.kind, ("gaussian", "uniform")) | ((ages.kind == "older_than") & (ages.depth <= top))
    if placing.any() or len(core.radiocarbon) or len(core.initial_ages) or core.settings.min_age is not None:
        return
    starts = [each.target.age[0] for each in core.aligned if each.target]
    # A stack that is not yet known is taken to start at 0 ka.
    starts += [max(0 if stack is None else stack.age[0], settings.stack_min or 0)] if len(core.d18o) else []
    if min(starts) <= _YOUNG_STACK:
        raise findings.refusal(
            f"{record.origin[0]}: the record starts at {top:g} m and has no age among the rows in use, so its "
            f"{record.label} could match the wrong glacial cycles. Give an age for any depth, even a rough one: add a "
            "file ties.csv with the columns core, depth_m, age_ka and error_ka, or `ages` in a project file. Or set "
            "core.min_age to about the age of its top, in ka: --set core.min_age=AGE."
        )


def note_oddities(core: Core, findings: Findings) -> None:
    """Warn of reversed dates, of many dates at one depth, of dates at one depth only, and of dates counted twice."""
    ranges = _ranges(core, hard=False)
    _note_reversals(_reversals(core, findings), ranges, findings)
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


def _note_reversals(by_older: dict[tuple[str, float], list[str]], ranges: _AgeRanges, findings: Findings) -> None:
    for (origin, depth), younger in list(by_older.items())[:_REVERSALS_NAMED]:
        older, below_it = f"{origin} at {depth:g} m", rows(np.array(younger))
        findings.warn(f"Reversed dates: {older} is older, beyond their errors, than {below_it}, at or below it.")
    if len(by_older) > _REVERSALS_NAMED:
        more = np.array([origin for origin, _ in by_older][_REVERSALS_NAMED:])
        findings.warn(f"More dates are reversed: {rows(more)}.")
    bounded = ranges.oldest[np.isfinite(ranges.oldest)]
    if by_older and len(bounded) > 2 and np.mean(np.diff(bounded) < 0) > _UPSIDE_DOWN:
        findings.warn("Its ages fall with depth. Depth must count down from the top of the core, and age back in time.")


def _note_double_counting(core: Core, findings: Findings) -> None:
    dates = core.radiocarbon
    measurements = np.rec.fromarrays([dates.depth, dates.age, dates.error])
    _, which, counts = np.unique(measurements, return_inverse=True, return_counts=True)
    findings.warn_of(dates.origin[counts[which] > 1], "the same date is listed more than once, and counts each time.")
    findings.warn_of(
        core.ages.origin[np.isin(core.ages.depth, dates.depth) & (core.ages.kind == "gaussian")],
        "a calendar age at the depth of a radiocarbon date. If it is that date calibrated, the date counts twice.",
    )
