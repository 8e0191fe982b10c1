"""Text tables: commas, semicolons, tabs, bars or white space between the cells."""

import csv
import dataclasses
import re
from collections.abc import Sequence

import numpy as np

from bigmacs.errors import InputError
from bigmacs.reading.formats import limits
from bigmacs.reading.formats.cells import is_number
from bigmacs.reading.formats.grid import find_tables, has_numbers, header_strength, is_comment
from bigmacs.reading.formats.sheet import Row, Sheet

_DELIMITERS = ("\t", ";", ",", "|")
_SAMPLE = 400
_WORD = re.compile(r'"[^"]*"|\S+')
# In a header, a unit in brackets belongs to the word before it, and "C." to the word after.
_NAME = re.compile(r'"[^"]*"|(?:[A-Za-z]\. )?(?:[^\s(\[]|[(\[][^)\]]{0,40}[)\]]|[(\[])+(?: [(\[][^)\]]{0,40}[)\]])*')


def read_text(lines: Sequence[str], source: str) -> list[Sheet]:
    """The tables in `lines`. A caller blanks the lines that are not part of them, so rows keep their numbers."""
    limits.require_at_most(max(map(len, lines), default=0), 100 * limits.MAX_COLUMNS, "characters in a row", source)
    lines = ["" if re.fullmatch(r'"?sep=."?\W*', line) else line for line in lines]
    delimiter = _delimiter([line for line in lines if line.strip()][:_SAMPLE])
    rows = split(lines, delimiter, source) if delimiter else _split_on_space(lines)
    sheets = find_tables(rows, source)
    if delimiter == ",":
        _refuse_overflow(rows, sheets)
    return [dataclasses.replace(sheet, semicolons=delimiter == ";") for sheet in sheets]


def split(lines: Sequence[str], delimiter: str, source: str) -> list[Row]:
    """Rows by the rules of CSV, or line by line where a stray quotation mark would swallow rows."""
    limits.require_at_most(sum(line.count(delimiter) for line in lines), limits.MAX_CELLS, "cells", source)
    reader = csv.reader((f"{line}\n" for line in lines), delimiter=delimiter, skipinitialspace=True, strict=True)
    rows, start = [], 1
    try:
        for cells in reader:
            swallowed = lines[start : reader.line_num]
            if any(
                line.count(delimiter) >= len(cells) - 1 > 0 and lines[start - 1].count(delimiter) >= len(cells) - 1
                for line in swallowed
            ):
                raise csv.Error
            rows.append(Row(start, [cell.strip() for cell in cells]))
            start = reader.line_num + 1
    except csv.Error:
        return [Row(number, _split_line(line, delimiter)) for number, line in enumerate(lines, 1)]
    return rows


def _split_line(line: str, delimiter: str) -> list[str]:
    balanced = line.count('"') % 2 == 0
    cells = (
        next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), []) if balanced else line.split(delimiter)
    )
    return [cell.strip() for cell in cells]


def _delimiter(sample: Sequence[str]) -> str | None:
    """The delimiter that parts a header and leaves the most numbers; None for white space."""

    def score(delimiter: str) -> tuple[bool, int]:
        rows = [Row(0, _split_line(line, delimiter)) for line in sample if delimiter in line]
        numbers = sum(is_number(cell) for row in rows for cell in row.cells)
        headed = any(header_strength(row) and sum(cell != "" for cell in row.cells) > 1 for row in rows)
        return headed and (numbers > 0 or not spaced), numbers

    spaced = sum(is_number(word) for line in sample for word in line.split())
    best = max(_DELIMITERS, key=score)
    headed, numbers = score(best)
    return best if (headed and numbers * 4 >= spaced) or numbers > spaced else None


def _refuse_overflow(rows: Sequence[Row], sheets: Sequence[Sheet]) -> None:
    """A comma inside a number or a note, without quotation marks, moves every cell after it."""
    by_number = {row.number: row for row in rows}
    for sheet in sheets:
        named = max((column.position for column in sheet.columns if column.header), default=0)
        above = [row for row in rows if sheet.rows and row.number < sheet.rows[0] and any(row.cells)]
        width = max([named, *(len(row.cells) for row in above[-1:])])
        for number in sheet.rows if named else ():
            if any(by_number[number].cells[width:]) and has_numbers(by_number[number]):
                raise InputError(
                    f"{sheet.source}, row {number} has more cells than the header. If a number or a note has a comma "
                    "in it, put it in quotation marks, or save the file with semicolons or tabs."
                )


def _split_on_space(lines: Sequence[str]) -> list[Row]:
    """White space marks no empty cell, so a row that is short of words is read by where they stand."""
    rows = [Row(number, [word.strip('"') for word in _WORD.findall(line)]) for number, line in enumerate(lines, 1)]
    data = [row.number - 1 for row in rows if _is_data(row)]
    above = [index for index in range(data[0] if data else len(lines)) if lines[index].strip()]
    width = int(np.bincount([len(rows[index].cells) for index in data] or [0]).argmax())
    for index in set(range(len(lines))) - set(data):
        rows[index] = Row(index + 1, _names(lines[index], width))
    if not data or not above:
        return rows
    header = max(above, key=lambda index: (header_strength(rows[index]), index))
    names = rows[header].cells
    if all(len(rows[index].cells) == len(names) for index in data):
        return rows
    aligned = _aligned([lines[index] for index in (header, *data)], len(names))
    for place, index in enumerate(data):
        rows[index] = Row(index + 1, aligned[place] if aligned else _fitted(rows[index], lines[index], len(names)))
    return rows


def _is_data(row: Row) -> bool:
    numbers = sum(map(is_number, row.cells))
    return not is_comment(row) and numbers > 0 and (numbers > 1 or is_number(row.cells[0])) and not header_strength(row)


def _names(line: str, width: int) -> list[str]:
    """The cells of a line of text: parted by tabs or runs of spaces where that fits the rows below."""
    bare = line.strip().lstrip("#% ")
    wide = re.split(r"\s{2,}|\t", bare)
    names = [name.strip('"') for name in (wide if len(wide) == width else _NAME.findall(bare))]
    commented = line.lstrip().startswith(("#", "%")) and names
    return [f"#{names[0]}", *names[1:]] if commented else names


def _aligned(lines: Sequence[str], count: int) -> list[list[str]] | None:
    """The cells of fixed-width rows under `lines[0]`, if gutters of spaces part exactly `count` named columns."""
    lines = [line.expandtabs() for line in lines]
    inked = np.zeros(max(map(len, lines)) + 1, dtype=int)
    for line in lines:
        for word in re.finditer(r"\S+", line):
            inked[word.start() : word.end()] = 1
    header = lines[0].replace("#", " ", 1)
    names = [name.span() for name in _NAME.finditer(header)]
    for start, end in names:
        inked[start:end] = 1
    spans = np.flatnonzero(np.diff(inked, prepend=0)).reshape(-1, 2)
    starts = [start for start, end in spans if header[start:end].strip()]
    if len(starts) != count or starts[0] != spans[0, 0]:
        return None
    return [[line[a:b].strip() for a, b in zip(starts, [*starts[1:], None], strict=True)] for line in lines[1:]]


def _fitted(row: Row, line: str, count: int) -> list[str]:
    """A row with too few or too many words. Unless the extra ones are a closing note, no cell of it can be trusted."""
    cells = [str(cell) for cell in row.cells]
    if len(cells) == count:
        return cells
    if len(cells) > count and all(map(is_number, cells[: count - 1])) and not is_number(cells[count - 1]):
        return [*cells[: count - 1], " ".join(cells[count - 1 :])]
    return [f"[{line.strip()}]"] * count
