"""Which rows of a column of ages are radiocarbon dates, and which are calendar ages: a column of methods may say."""

import numpy as np

from bigmacs.data.cores import Words
from bigmacs.errors import InputError
from bigmacs.reading.columns.layout import Layout
from bigmacs.reading.columns.species import habitat
from bigmacs.reading.columns.vocabulary import CALENDAR, RADIOCARBON, kind_named, method_named
from bigmacs.reading.formats.sheet import Column, Mask
from bigmacs.reading.headers import CALENDAR_WORDS, Role, activity_unit, role, says
from bigmacs.reading.options import listed, option

MATERIAL_WORDS = r"material|mat|species|taxon|taxa|forams?|foraminifera|sample type|dated"
_METHOD_WORDS = r"methods?|\w*meth|\w*types?|control|dating|kind|technique|category|methode|metodo|art|typ"


def method_columns(layout: Layout) -> list[Column]:
    """The columns that tell kinds of date: by their header and any of their cells, or by cells of both kinds."""

    def tells(column: Column) -> bool:
        methods = set(map(method_named, set(column.texts))) - {None}
        if says(column.header, "cal\\w*|curve|units?|model"):
            return False
        if says(column.header, _METHOD_WORDS):
            return bool(methods)
        return len(methods) == 2 and all(map(method_named, np.array(column.texts)[column.filled]))

    # Undatable's types only choose a colour.
    return [] if layout.sheet.program == "Undatable" else list(filter(tells, layout.texts()))


def lists_radiocarbon(layout: Layout) -> bool:
    """Whether a column of methods, or of units, calls any row a radiocarbon date."""
    columns = method_columns(layout) + layout.labelled("units?")
    return any(method_named(text) == RADIOCARBON or activity_unit(text) for each in columns for text in set(each.texts))


def _methods(column: Column) -> Words:
    # Only radiocarbon is measured on foraminifera and plants, and only a calendar age is uniform or a limit.
    return np.array(
        [
            method_named(text) or (CALENDAR if kind_named(text) else RADIOCARBON if habitat(text) else "")
            for text in column.texts
        ],
        dtype=str,
    )


def calendar_rows(layout: Layout, ages: Column, keep: Mask, on_curve: Mask) -> Mask:
    """Those of the rows to `keep` that are calendar ages. It is an error if some that are `on_curve` are."""
    calendar, plain = np.zeros_like(keep), role(ages.header) is not Role.RADIOCARBON
    for column in method_columns(layout):
        layout.used.add(column)
        methods = _methods(column)
        # A tephra's age may be in 14C years too, so the header or the curve must leave the kind open.
        unknown = (methods == "") & plain & ~on_curve & (not layout.named("radiocarbon"))
        if (doubtful := keep & (unknown | ((methods == CALENDAR) & (on_curve | (not plain))))).any():
            raise InputError(
                f"{layout.sheet.source}: not every row is a radiocarbon date for sure: {column.header!r} lists "
                f"{listed(sorted(set(np.array(column.texts)[keep].tolist())))}. For {layout.rows(doubtful, column)}, "
                "write `calendar` or the calibration curve in a column `curve`. Or keep only the radiocarbon dates "
                f"with {option('where')}; or, if all are radiocarbon ages, give {option('ignore')} {column.header!r}."
            )
        calendar |= _noted(layout, keep & (methods == CALENDAR), column)
    for column in layout.labelled(MATERIAL_WORDS) if plain else ():
        markers = [says(text, r"tephras?|ash|tie|tiepoints?") and not habitat(text) for text in column.texts]
        calendar |= _noted(layout, keep & ~calendar & ~on_curve & np.array(markers, dtype=bool), column)
    return calendar


def _noted(layout: Layout, rows: Mask, column: Column) -> Mask:
    if rows.any():
        layout.info(f"{layout.rows(rows, column)}: a calendar age, says {column.header!r}.")
    return rows


def require_calendar(layout: Layout, ages: Column, keep: Mask) -> None:
    """Refuse to take ages as calendar ones where their table calls them radiocarbon, unless they are calibrated."""
    if says(f"{ages.header} {ages.unit} {ages.description}", CALENDAR_WORDS):
        return
    for column in method_columns(layout):
        layout.used.add(column)
        if (dated := keep & np.array([method_named(text) == RADIOCARBON for text in column.texts], dtype=bool)).any():
            raise InputError(
                f"{layout.sheet.source}, {layout.rows(dated, column)}: {column.header!r} says radiocarbon, so "
                f"{ages.header!r} is no calendar age there. Leave out the option `calendar_age`, and each row is read "
                "as its own kind. If these ages are calibrated, write `cal` in their header."
            )
