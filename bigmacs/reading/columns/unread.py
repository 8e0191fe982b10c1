"""The columns of a table that were not read. One that could change an age is never passed over with a mere note."""

import numpy as np

from bigmacs.errors import InputError
from bigmacs.reading.columns.curves import curve_column, stated_curves
from bigmacs.reading.columns.isotopes import not_benthic
from bigmacs.reading.columns.layout import Layout, candidates
from bigmacs.reading.columns.uncertainties import error_columns, subject
from bigmacs.reading.columns.vocabulary import CALENDAR
from bigmacs.reading.formats.sheet import Column, Mask
from bigmacs.reading.headers import CALENDAR_WORDS, Role, is_error, role, says
from bigmacs.reading.options import option

_RESERVOIRS = (Role.DELTA_R, Role.RESERVOIR)


def _unread(layout: Layout) -> list[Column]:
    return [column for column in layout.sheet.columns if column not in layout.used and column.filled.any()]


def require_dates_whole(layout: Layout, dated: Mask) -> None:
    """Refuse reservoir ages and errors that stand beside the `dated` rows' radiocarbon, and that nothing has read."""
    unread = [column for column in _unread(layout) if column.filled[dated].any()]
    chosen = layout.declined("delta_r") or layout.options.delta_r_years is not None or layout.named("delta_r")
    has_offset = chosen or any(role(column.header) is Role.DELTA_R for column in layout.used)
    reservoirs = [column for column in layout.numeric(unread) if role(column.header) in _RESERVOIRS]
    whole = [column for column in reservoirs if role(column.header) is Role.RESERVOIR and not is_error(column.header)]
    if whole and has_offset and not layout.declined("delta_r"):
        layout.warn(f"{candidates(whole)} may be the whole reservoir age. It is not read, since ΔR is given.")
    errors = [column for column in layout.numeric(unread) if is_error(column.header) and not _has_owner(layout, column)]
    for column in errors:
        of_offset = role(column.header) in _RESERVOIRS
        key = "delta_r_error" if of_offset else "error"
        if not layout.options.names(key) and not (of_offset and layout.options.delta_r_error_years is not None):
            raise InputError(
                f"{layout.sheet.source}: {column.header!r} looks like an error of the dates or of ΔR, and nothing "
                f"reads it. Name it with {option('error')} or {option('delta_r_error')}, or leave it out with "
                f"{option('ignore')}."
            )


def _has_owner(layout: Layout, error: Column) -> bool:
    """Whether these are the errors of something that is not read, or of the dates again in another form."""
    if role(error.header) in (Role.D18O, Role.CHEMISTRY, Role.ACTIVITY, Role.CALENDAR, Role.CORRECTED):
        return True
    if says(f"{error.header} {error.description}", r"2 sigma|95|original|orig|min|max|ranges?"):
        return True
    values = [each for each in _unread(layout) if not is_error(each.header)] + layout.named("proxy")
    columns = layout.sheet.columns
    left = next((each for each in reversed(columns[: columns.index(error)]) if not is_error(each.header)), None)
    if role(error.header) in _RESERVOIRS:
        return any(role(each.header) is role(error.header) for each in values)
    beside = left is not None and (left in layout.numeric(values) or role(left.header) is Role.D18O)
    return beside or any(subject(error) & subject(each) for each in values)


def require_no_curve(layout: Layout, ages: Column, keep: Mask) -> None:
    """Refuse calendar ages whose table gives them a curve or a reservoir age, unless they say they are calibrated."""
    if says(f"{ages.header} {ages.unit} {ages.description}", CALENDAR_WORDS) and not layout.sheet.program:
        return
    doubts = [
        each for each in layout.having(*_RESERVOIRS) if (layout.sheet.numbers(each)[keep & each.filled] != 0).any()
    ]
    if (column := curve_column(layout)) and (~np.isin(stated_curves(layout), ("", CALENDAR)))[keep].any():
        doubts.append(column)
    if doubts:
        raise InputError(
            f"{layout.sheet.source}: {candidates(doubts)} is for radiocarbon dates, so {ages.header!r} may hold no "
            f"calendar ages. If they are radiocarbon, name them with {option('radiocarbon')} and not `calendar_age`. "
            f"If they are calibrated, leave that column out with {option('ignore')}."
        )


def say_what_is_unread(layout: Layout, has_record: bool, dated: Mask | None) -> None:
    """`dated` are the rows that gave a date or an age; None if the table has no such column."""
    if passed := not_benthic(layout):
        (layout.info if has_record else layout.warn)(passed[0].lower() + passed[1:])
    unread = _unread(layout)
    ages = [column for column in layout.having(Role.AGE, Role.CALENDAR, Role.CORRECTED) if column in unread]
    if dated is not None:
        ages = [column for column in ages if (column.filled & ~dated).any() and not column.filled[dated].any()]
    if ages:
        # With errors, and on a few rows only, they look more like dates.
        like_dates = any(error_columns(layout, each, Role.CALENDAR) and not each.filled.all() for each in ages)
        (layout.warn if like_dates or dated is not None else layout.info)(
            f"{candidates(ages)} is taken for an age model, which is not evidence; see {option('calendar_age')}."
        )
    if unread:
        layout.info(f"columns not read: {candidates(unread)}.")
