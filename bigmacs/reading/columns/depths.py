"""The depth of each row of a table."""

import dataclasses
import re
from dataclasses import dataclass

import numpy as np

from bigmacs.data.cores import Floats
from bigmacs.errors import InputError
from bigmacs.reading.columns.layout import Layout
from bigmacs.reading.columns.species import habitat
from bigmacs.reading.formats.sheet import Column
from bigmacs.reading.headers import COMPOSITE_WORDS, DEPTH_WORDS, Role, depth_unit, role, says

_INTERVAL = re.compile(r"(\d[\d.,]*) ?(?:[-–—]|to) ?(\d[\d.,]*)")


@dataclass(frozen=True)
class Depth:
    """Depths in m, NaN where a row has none; their column; and whether they are on a composite scale."""

    metres: Floats
    column: Column
    composite: bool


def depth_columns(layout: Layout) -> list[Column]:
    """The columns that could give the depth. In a drilling table, a bare "Top" counts from the top of a section."""
    if named := layout.named("depth"):
        return named
    found = layout.having(Role.DEPTH, Role.TOP)
    worded = [column for column in found if says(column.header, DEPTH_WORDS)]
    in_sections = any(says(column.header, "section|sect|sec|sc") for column in layout.sheet.columns)
    found = worded if in_sections else found
    middles = [column for column in found if role(column.header) is Role.DEPTH]
    # A top is only the edge of the sample, unless it is on a scale of its own.
    scales = {is_composite(column) for column in middles}
    return [
        column for column in found if column in middles or not middles or is_composite(column) not in {False, *scales}
    ]


def is_composite(column: Column) -> bool:
    return says(f"{column.header} {column.unit}", COMPOSITE_WORDS)


def read_depth(layout: Layout) -> Depth:
    found = depth_columns(layout)
    column = found[0] if _all_equal(layout, found) else layout.one("depth", found, "the depth")
    if column is None:
        raise layout.refuse("no header says depth. The columns of numbers are", "depth", layout.numeric())
    layout.used.add(column)
    metres, unit = layout.metres(column, _numbers(layout, column))
    described = repr(column.header)
    bottoms = layout.having(Role.BOTTOM)
    if role(column.header) is Role.TOP and not layout.named("depth") and bottoms:
        if len(bottoms) > 1:
            raise layout.refuse("several columns could be the depth", "depth", [column, *bottoms])
        bottom, _ = layout.metres(bottoms[0], layout.sheet.numbers(bottoms[0]), like=column)
        metres = np.where(np.isnan(bottom), metres, np.round((metres + bottom) / 2, 9))
        layout.used.add(bottoms[0])
        described = f"the middle of {column.header!r} and {bottoms[0].header!r} (the top, where there is no bottom)"
    layout.info(f"depth is {described}, in {unit}.")
    holes = {text for each in layout.labelled("hole") for text in each.texts if text}
    if len(holes) > 1 and not is_composite(column):
        layout.warn(
            f"the rows are from {len(holes)} holes, but {column.header!r} does not say it is a composite depth."
        )
    _require_one_run(layout, metres)
    return Depth(metres, column, is_composite(column))


def _require_one_run(layout: Layout, metres: Floats) -> None:
    """Depths that start again where a label changes may be those of another core."""
    rows = np.flatnonzero(np.isfinite(metres))
    falls = np.flatnonzero(np.diff(metres[rows]) < 0)
    if not 0 < 4 * len(falls) <= len(rows):
        return
    for above, below in zip(rows[falls].tolist(), rows[falls + 1].tolist(), strict=True):
        for between in range(above + 1, below):
            if len(cells := [each.texts[between] for each in layout.sheet.columns if each.filled[between]]) == 1:
                raise InputError(
                    f"{layout.sheet.origin(between)}: the depths start again after {cells[0][:40]!r}. Give the name of "
                    "each row's core in a column `core`, or remove that row if it is all one core."
                )
    for column in layout.texts():
        changes = np.flatnonzero(np.array(column.texts)[rows[1:]] != np.array(column.texts)[rows[:-1]])
        known = column in layout.used or any(map(habitat, column.texts[:1])) or says(column.header, "hole")
        if np.array_equal(changes, falls) and not known:
            layout.warn(f"the depths start again where {column.header!r} changes. If it names cores, call it `core`.")


def _all_equal(layout: Layout, columns: list[Column]) -> bool:
    """Whether these are the same depths in several units."""
    if len(columns) < 2 or not all(depth_unit(column.header) for column in columns):
        return False
    quiet = dataclasses.replace(layout, notes=[])
    first, *others = (quiet.metres(column, layout.sheet.numbers(column))[0] for column in columns)
    return all(np.allclose(first, other, rtol=0, atol=1e-9, equal_nan=True) for other in others)


def _numbers(layout: Layout, column: Column) -> Floats:
    """The numbers of a depth column, with a cell such as "10-12" at its middle."""
    values = layout.sheet.numbers(column)
    spans = [_INTERVAL.fullmatch(text) for text in column.texts]
    if not any(spans):
        return values
    top, bottom = (
        layout.sheet.numbers(dataclasses.replace(column, cells=[span[end] if span else "" for span in spans]))
        for end in (1, 2)
    )
    layout.info(f"an interval in {column.header!r} is read as its middle.")
    return np.where(bottom >= top, (top + bottom) / 2, values)
