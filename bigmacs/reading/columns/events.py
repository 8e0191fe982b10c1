"""Tables of calendar ages, hiatuses, slumps and extra depths."""

import numpy as np

from bigmacs.data.cores import AGE_KINDS, Ages, Depths, Hiatuses, Slumps
from bigmacs.errors import InputError
from bigmacs.reading.columns.depths import Depth
from bigmacs.reading.columns.layout import Layout
from bigmacs.reading.columns.uncertainties import error_columns, read_errors
from bigmacs.reading.columns.vocabulary import kind_named
from bigmacs.reading.formats.sheet import Column
from bigmacs.reading.headers import Role, is_error, says

_SLUMP_WORDS = r"slumps?|turbidites?"
_TIE_WORDS = r"ties?|tiepoints?|tephras?"
_MODEL_WORDS = r"model\w*|median|mean|published|interpolated|bacon"
# A longer list of calendar ages is more likely an age model than a set of tie points.
_MOST_TIE_POINTS = 50


def _kind_column(layout: Layout) -> Column | None:
    worded = [
        each for each in layout.labelled("kind|mode|type|distribution|constraint") if any(map(kind_named, each.texts))
    ]
    return next(iter(worded or layout.having(Role.KIND)), None)


def calendar_column(layout: Layout, *, alone: bool) -> Column | None:
    """The column of calendar ages to use as evidence. Unasked, only a table that holds nothing else gives one."""
    if layout.named("calendar_age") or layout.declined("calendar_age") or not alone:
        return layout.one("calendar_age", [], "the calendar age")
    kinds = _kind_column(layout)
    found = layout.having(Role.CALENDAR, Role.AGE)
    if kinds and any(map(kind_named, kinds.texts)):
        return layout.one("calendar_age", found, "the calendar age")
    dated = [each for each in found if error_columns(layout, each, Role.CALENDAR)]
    modelled = any(says(text, _MODEL_WORDS) for text in (layout.context, *(each.header for each in found)))
    told = says(layout.context, _TIE_WORDS) or set(dated) <= set(layout.having(Role.CALENDAR))
    if dated and told and not modelled and len(layout.sheet.rows) <= _MOST_TIE_POINTS:
        return layout.one("calendar_age", dated, "the calendar age")
    if dated and not modelled:
        problem = (
            "these could be radiocarbon ages (then use `radiocarbon`, --radiocarbon), calendar ages or an age model"
        )
        raise layout.refuse(problem, "calendar_age", dated)
    return None


def read_calendar_ages(layout: Layout, column: Column, depth: Depth) -> Ages:
    unit, why = layout.age_unit(column)
    message = f"{column.header!r}, in {unit}{why}, is used as evidence of calendar age."
    if layout.named("calendar_age") or _kind_column(layout) or says(layout.context, _TIE_WORDS):
        layout.info(message)
    else:
        layout.warn(f"{message} If it is an age model, leave this table out.")
    age = layout.kyr(column, unit)
    keep = layout.usable(layout.every_row(), column, age, gaps_expected=True)
    keep = layout.usable(keep, depth.column, depth.metres)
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
    if errors is None and not limit[keep].all():
        others = [each for each in layout.numeric() if each not in layout.used]
        raise layout.refuse(f"no column gives the errors of {column.header!r}", "calendar_error", others)
    error = np.zeros(len(age))
    if errors:
        error = np.where(limit & ~errors[1].filled, 0, errors[0])
        keep = layout.usable(keep, errors[1], error)
    return Ages(depth.metres[keep], age[keep], error[keep], kinds[keep].tolist(), origin=layout.origins(keep))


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
