"""Tables of calendar ages, hiatuses, slumps and extra depths."""

from typing import Any

import numpy as np

from bigmacs.data.cores import AGE_KINDS, Ages, Depths, Hiatuses, Slumps
from bigmacs.errors import InputError
from bigmacs.reading.columns.dates import marked_for_use
from bigmacs.reading.columns.depths import Depth, read_spread
from bigmacs.reading.columns.kinds import method_columns, require_calendar
from bigmacs.reading.columns.layout import Layout, candidates
from bigmacs.reading.columns.uncertainties import error_columns, read_errors
from bigmacs.reading.columns.unread import require_no_curve
from bigmacs.reading.columns.vocabulary import kind_named
from bigmacs.reading.formats.sheet import Column, Mask
from bigmacs.reading.headers import Role, is_error, says
from bigmacs.reading.options import option

_SLUMP_WORDS = r"slumps?|turbidites?"
_TIE_WORDS = r"ties?|tiepoints?|tephras?"
_MODEL_WORDS = r"model\w*|median|mean|published|interpolated|bacon"
# A longer list of calendar ages is more likely an age model than a set of tie points.
_MOST_TIE_POINTS = 50


def _kind_column(layout: Layout) -> Column | None:
    worded = [
        each for each in layout.labelled("kind|mode|type|distribution|constraint") if any(map(kind_named, each.texts))
    ]
    others = [each for each in layout.having(Role.KIND) if each not in method_columns(layout)]
    return next(iter(worded or others), None)


def calendar_column(layout: Layout, *, alone: bool) -> Column | None:
    """The column of calendar ages to use as evidence. Unasked, only a table that holds nothing else gives one."""
    if layout.named("calendar_age") or layout.declined("calendar_age") or not alone:
        return layout.one("calendar_age", [], "the calendar age")
    kinds = _kind_column(layout)
    found = layout.having(Role.CALENDAR, Role.AGE)
    if kinds and any(map(kind_named, kinds.texts)):
        return layout.one("calendar_age", found, "the calendar age")
    given = layout.options.calendar_error_years is not None
    dated = [
        each for each in found if given or says(each.header, _TIE_WORDS) or error_columns(layout, each, Role.CALENDAR)
    ]
    modelled = any(says(text, _MODEL_WORDS) for text in (layout.context, *(each.header for each in found)))
    told = says(layout.context, _TIE_WORDS) or set(dated) <= set(layout.having(Role.CALENDAR))
    told = told or given or bool(method_columns(layout))
    if dated and told and not modelled and len(layout.sheet.rows) <= _MOST_TIE_POINTS:
        return layout.one("calendar_age", dated, "the calendar age")
    if dated and not modelled:
        problem = (
            "these could be radiocarbon ages (then use `radiocarbon`, --radiocarbon), calendar ages or an age model"
        )
        raise layout.refuse(problem, "calendar_age", dated)
    return None


def among_dates(layout: Layout, dates: Column) -> tuple[Column, Mask] | None:
    """In a table of radiocarbon dates: a column of calendar ages with errors, and the rows that have only that.

    Beside a date it is that date calibrated. If it also fills more rows than the dates do, it is an age model.
    """
    if layout.has_record() or layout.declined("calendar_age"):
        return None
    found = []
    for column in layout.numeric(layout.having(Role.CALENDAR)):
        rows, calibrated = column.filled & ~dates.filled, (column.filled & dates.filled).any()
        errors = layout.named("calendar_error") or error_columns(layout, column, Role.CALENDAR)
        with_errors = layout.options.calendar_error_years is not None or any(each.filled[rows].any() for each in errors)
        few = rows.sum() <= (dates.filled.sum() if calibrated else _MOST_TIE_POINTS)
        if rows.any() and few and (with_errors or not calibrated) and not says(column.header, _MODEL_WORDS):
            found.append((column, rows))
    if len(found) > 1:
        raise layout.refuse(
            "several columns could date the rows without radiocarbon", "calendar_age", [each for each, _ in found]
        )
    return next(iter(found), None)


def read_calendar_ages(layout: Layout, column: Column, depth: Depth, among: Mask) -> tuple[Ages, Mask]:
    """The ages in the rows `among`, and the rows that gave one."""
    unit, why = layout.age_unit(column)
    message = f"{column.header!r}, in {unit}{why}, is used as evidence of calendar age."
    told = _kind_column(layout) or method_columns(layout) or says(f"{layout.context} {column.header}", _TIE_WORDS)
    if not among.all():
        (layout.warn if (column.filled & ~among).any() else layout.info)(
            f"{layout.rows(among & column.filled)}: {message}"
        )
    elif told or layout.named("calendar_age"):
        layout.info(message)
    else:
        layout.warn(f"{message} If it is an age model, leave this table out.")
    age = layout.kyr(column, unit)
    keep = layout.usable(among, column, age, gaps_expected=True)
    keep = marked_for_use(layout, layout.usable(keep, depth.column, depth.metres))
    require_calendar(layout, column, keep)
    require_no_curve(layout, column, keep)
    kinds = np.full(len(age), "gaussian", dtype="U12")
    if kind_column := _kind_column(layout):
        layout.used.add(kind_column)
        kinds[:] = [kind_named(text) or "" for text in kind_column.texts]
        if (unknown := keep & (kinds == "")).any():
            where = f"{layout.sheet.source}, {layout.rows(unknown, kind_column)}"
            raise InputError(f"{where}: {kind_column.header!r} must be one of {', '.join(AGE_KINDS)}.")
    limit = np.isin(kinds, ("older_than", "younger_than"))
    found = error_columns(layout, column, Role.CALENDAR)
    # A uniform age's error is a half-width, which no header about σ rescales.
    errors = read_errors(layout, "calendar_error", found, unit, sigma="uniform" not in kinds)
    given = layout.options.calendar_error_years
    if errors is None and given is None and not limit[keep].all():
        others = [each for each in layout.numeric() if each not in layout.used and each.filled[keep].any()]
        name = f", or name their column with {option('calendar_error')}: {candidates(others)}" if others else ""
        raise InputError(
            f"{layout.sheet.source}: the calendar ages or tie points in {column.header!r} have no errors. Give one 1σ "
            f"error for all with {option('calendar_error_years')}{name}."
        )
    error = np.where(limit, 0, np.nan if given is None else given / 1000)
    if given is not None:
        layout.info(f"a calendar age without an error of its own has {given:g} years, as given.")
    if errors:
        error = np.where(errors[1].filled | np.isfinite(errors[0]), errors[0], error)
        keep = layout.usable(keep, errors[1], error)
    spread: dict[str, Any] = read_spread(layout, depth, keep)
    return Ages(
        depth.metres[keep], age[keep], error[keep], kinds[keep].tolist(), origin=layout.origins(keep), **spread
    ), keep


def hiatus_column(layout: Layout) -> Column | None:
    lengths = [each for each in layout.free() if says(each.header, "length|duration") and not is_error(each.header)]
    return next(iter(layout.having(Role.HIATUS) or (lengths if says(layout.context, "hiatus") else [])), None)


def read_hiatuses(layout: Layout, column: Column, depth: Depth) -> Hiatuses:
    unit, why = layout.age_unit(column)
    layout.info(f"the length of each hiatus is {column.header!r}, in {unit}{why}.")
    length = layout.kyr(column, unit)
    found = error_columns(layout, column, Role.HIATUS) or [
        each for each in layout.free() if is_error(each.header) and each not in layout.used
    ]
    if len(found) != 1:
        raise InputError(f"{layout.sheet.source}: hiatuses need one column of errors, such as 'hiatus error (kyr)'.")
    error = layout.kyr(found[0], unit)
    keep = layout.usable(layout.every_row(), column, length, gaps_expected=True)
    keep = layout.usable(layout.usable(keep, depth.column, depth.metres), found[0], error)
    return Hiatuses(depth.metres[keep], length[keep], error[keep], origin=layout.origins(keep))


def read_slumps(layout: Layout, *, alone: bool) -> Slumps | None:
    """Tops and bottoms that their headers call a slump's, or the name of a table that holds nothing else."""
    whole = alone and says(layout.context, _SLUMP_WORDS)
    ends = [
        [each for each in layout.having(end) if whole or says(each.header, _SLUMP_WORDS)]
        for end in (Role.TOP, Role.BOTTOM)
    ]
    if not any(ends):
        return None
    if [len(found) for found in ends] != [1, 1]:
        raise InputError(f"{layout.sheet.source}: slumps need one column of tops and one of bottoms.")
    (top,), (bottom,) = ends
    layout.used |= {top, bottom}
    upper, unit = layout.metres(top, layout.sheet.numbers(top))
    lower, _ = layout.metres(bottom, layout.sheet.numbers(bottom), like=top)
    layout.info(f"slumps run from {top.header!r} to {bottom.header!r}, in {unit}.")
    keep = layout.usable(layout.usable(top.filled | bottom.filled, top, upper), bottom, lower)
    return Slumps(upper[keep], lower[keep], origin=layout.origins(keep))


def holds_extra_depths(layout: Layout) -> bool:
    """Whether the table is one column of depths, under a name such as extra_depths.csv."""
    filled = [column for column in layout.sheet.columns if column.filled.any()]
    return len(filled) == 1 and says(layout.context, "depths") and filled == layout.having(Role.DEPTH)


def read_extra_depths(layout: Layout, depth: Depth) -> Depths:
    keep = layout.usable(layout.every_row(), depth.column, depth.metres)
    layout.info("these are extra depths to date.")
    return Depths(depth.metres[keep], origin=layout.origins(keep))
