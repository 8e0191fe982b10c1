"""Tables as people lay them out, to plain ones."""

import dataclasses
import itertools
import re

from bigmacs.reading.columns.layout import matching
from bigmacs.reading.formats.sheet import Column, Sheet
from bigmacs.reading.headers import Role, age_unit, depth_unit, is_boundary, is_error, role
from bigmacs.reading.options import ReadOptions

_PLUS_MINUS = re.compile(r"±|\+/?[-−]")
_WITH_UNIT = re.compile(r"([-\d.,]+) ?([cm]?m|ka|kyr|yr|‰|(?:ka |kyr |yr )?BP)")
_MEASURED = (Role.D18O, Role.RADIOCARBON)


def split_plus_minus(sheet: Sheet) -> Sheet:
    """A column of cells such as "12340 ± 50" as two: the values, and after them the errors."""
    columns: list[Column] = []
    for column in sheet.columns:
        if not any(isinstance(cell, str) and _PLUS_MINUS.search(cell) for cell in column.cells):
            columns.append(column)
            continue
        parts = [_PLUS_MINUS.split(cell, maxsplit=1) if isinstance(cell, str) else [cell] for cell in column.cells]
        values, errors = [part[0] for part in parts], [part[1] if len(part) > 1 else "" for part in parts]
        if is_error(column.header) and not any(str(part[0]).strip() for part in parts if len(part) > 1):
            columns.append(dataclasses.replace(column, cells=[part[-1] for part in parts]))
            continue
        name = re.sub(r"(±|\+/?-)[^(\[)\]]*", "", column.header).strip()
        columns.append(dataclasses.replace(column, header=name, cells=values))
        header = column.header if name != column.header else f"{name} ±"
        columns.append(dataclasses.replace(column, header=header, position=-column.position, cells=errors))
    return dataclasses.replace(sheet, columns=tuple(columns))


def lift_units(sheet: Sheet) -> Sheet:
    """Cells such as "12 cm" as numbers, with the unit on their column, where all agree and the header does too."""
    columns = []
    for column in sheet.columns:
        typed = role(column.header) is not Role.NONE or is_error(column.header) or is_boundary(column.header)
        found = [_WITH_UNIT.fullmatch(cell) if typed and isinstance(cell, str) else None for cell in column.cells]
        units = {match[2] for match in found if match}
        unit = units.pop() if len(units) == 1 else ""
        agrees = all(of(column.header) in (None, of(unit)) for of in (depth_unit, age_unit))
        cells = [match[1] if match else cell for match, cell in zip(found, column.cells, strict=True)]
        columns.append(dataclasses.replace(column, cells=cells, unit=unit) if unit and agrees else column)
    return dataclasses.replace(sheet, columns=tuple(columns))


def side_by_side(sheet: Sheet, options: ReadOptions) -> list[Sheet]:
    """Tables that stand next to each other, each with its own depths, as separate sheets."""
    roles = [Role.NONE if is_error(column.header) else role(column.header) for column in sheet.columns]
    starts = [0]
    for index, kind in enumerate(roles):
        left = roles[starts[-1] : index]
        after = list(itertools.takewhile(lambda each: each is not Role.DEPTH, roles[index + 1 :]))
        if kind is Role.DEPTH and Role.DEPTH in left and _measures(left) and _measures(after):
            # The table may open with a label or two, after a blank column.
            gaps = [
                i for i in range(starts[-1], index) if not sheet.columns[i].header and not _measures(roles[i:index])
            ]
            starts.append(gaps[-1] if gaps else index)
    blocks = [dataclasses.replace(sheet, columns=sheet.columns[a:b]) for a, b in itertools.pairwise([*starts, None])]
    if len(blocks) == 1:
        return blocks
    asked = [block for block in blocks if any(matching(block, name) for name in options.d18o)]
    dated = [block for block in blocks if any(role(column.header) is Role.RADIOCARBON for column in block.columns)]
    return [_without_blank_rows(block) for block in blocks if not asked or block in asked or block in dated]


def _measures(roles: list[Role]) -> bool:
    return any(kind in _MEASURED for kind in roles)


def _without_blank_rows(sheet: Sheet) -> Sheet:
    filled = sheet.columns[0].filled
    for column in sheet.columns:
        filled = filled | column.filled
    return sheet.take(filled)
