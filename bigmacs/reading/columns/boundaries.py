"""Boundaries in a table: a table of their own, a column of their depths, or rows that are marked as one."""

import dataclasses
import re

import numpy as np

from bigmacs.data.cores import Boundaries
from bigmacs.reading.columns.depths import depth_columns, read_depth
from bigmacs.reading.columns.layout import Layout
from bigmacs.reading.columns.naming import bare_name, core_column
from bigmacs.reading.formats.sheet import Column, Mask
from bigmacs.reading.headers import Role, depth_unit, is_boundary, role, says

# There is a Boundary Lake, and its `Boundary Lake_depths.csv` holds extra depths.
_TABLE_NAME = r"boundaries|boundary( depths?)?$"
_OF_OTHER_THINGS = r"mis|stages?|(bio)?zones?|chrons?|sections?|samples?"
_WORD_AT_END = re.compile(r"(^|[\s_.-]+)(rate[\s_.-]+)?boundar(y|ies)$|^boundaries[\s_.-]+", re.IGNORECASE)
_YES, _NO = ("y", "yes", "true", "1", "x", "boundary"), ("n", "no", "false", "0")


def own_column(layout: Layout) -> Column | None:
    """The depths of a table that holds nothing but boundaries, and perhaps words about them."""
    core = core_column(layout)
    measured = [
        each
        for each in layout.sheet.columns
        if each is not core and each.filled.any() and (role(each.header) is not Role.NONE or layout.numeric([each]))
    ]
    if len(measured) != 1 or any(says(each.header, _OF_OTHER_THINGS) for each in layout.texts()):
        return None
    (column,) = measured
    named = says(layout.context, _TABLE_NAME) and not says(layout.context, _OF_OTHER_THINGS)
    return column if is_boundary(column.header) or (named and column in depth_columns(layout)) else None


def without_word(name: str) -> str:
    """The core in the name of a table of boundaries, such as "K7_boundaries"; empty if it names none."""
    return bare_name(_WORD_AT_END.sub("", name, count=1))


def read_column(layout: Layout, column: Column, rows: Mask) -> Boundaries:
    layout.used.add(column)
    metres, unit = layout.metres(column, layout.sheet.numbers(column))
    layout.info(f"{column.header!r}, in {unit}, gives boundaries: the sedimentation rate may change freely there.")
    keep = layout.usable(rows, column, metres)
    return Boundaries(metres[keep], origin=layout.origins(keep))


def take_boundaries(layout: Layout) -> Boundaries:
    """The boundaries among other data. Their columns, and the rows that hold nothing else, leave `layout`'s table."""
    found, spent = Boundaries(), np.zeros(len(layout.sheet.rows), dtype=bool)
    for column in [each for each in layout.free() if is_boundary(each.header)]:
        # Where it is the only depth, it is that of the other columns: ages of stage boundaries, say.
        if depth_columns(layout) in ([], [column]):
            continue
        marks = np.array([text.lower() for text in column.texts], dtype=str)
        if depth_unit(f"{column.header} {column.unit}") or role(column.header) is Role.DEPTH:
            _drop(layout, column)
            found += read_column(layout, column, column.filled) if column.filled.any() else Boundaries()
            spent |= column.filled & _no_other_number(layout, [])
        elif np.isin(marks[column.filled], _YES + _NO).all():
            _drop(layout, column)
            found += _read_rows(layout, np.isin(marks, _YES), column)
            spent |= np.isin(marks, _YES) & _no_other_number(layout, depth_columns(layout))
        elif layout.numeric([column]):
            layout.warn(f"{column.header!r} is not read. If it holds depths of boundaries, give its unit: boundary_m.")
    for column in layout.labelled("kind|type"):
        # A row with an age is a date, whatever it is the date of.
        rows = np.array([text.lower() == "boundary" for text in column.texts], dtype=bool) & ~spent
        if rows.any() and (rows := rows & _no_other_number(layout, depth_columns(layout))).any():
            found += _read_rows(layout, rows, column)
            spent |= rows
    if spent.any():
        layout.sheet = layout.sheet.take(~spent)
    return found


def _drop(layout: Layout, column: Column) -> None:
    others = tuple(each for each in layout.sheet.columns if each is not column)
    layout.sheet = dataclasses.replace(layout.sheet, columns=others)


def _no_other_number(layout: Layout, but: list[Column]) -> Mask:
    bare = layout.every_row()
    for column in set(layout.sheet.columns) - {*but, core_column(layout)}:
        if role(column.header) not in (Role.NONE, Role.KIND, Role.CURVE) or layout.numeric([column]):
            bare &= ~column.filled
    return bare


def _read_rows(layout: Layout, rows: Mask, mark: Column) -> Boundaries:
    if not rows.any():
        return Boundaries()
    layout.used.add(mark)
    depth = read_depth(layout)
    layout.info(f"{layout.rows(rows)}: a boundary, says {mark.header!r}; the sedimentation rate may change freely.")
    keep = layout.usable(rows, depth.column, depth.metres)
    return Boundaries(depth.metres[keep], origin=layout.origins(keep))
