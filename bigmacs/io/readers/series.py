"""A user's own stack or calibration curve."""

from pathlib import Path

from bigmacs.curves import Curve
from bigmacs.errors import Note
from bigmacs.io.readers.options import ReadOptions
from bigmacs.io.readers.positional import by_position, split_rows
from bigmacs.io.readers.text import read_lines
from bigmacs.stacks import Stack


def stack_with_notes(path: Path, options: ReadOptions) -> tuple[Stack, list[Note]]:
    sheet = by_position(
        split_rows(read_lines(path, options.encoding)), path.name, ("age", "mean", "sigma"), options
    ).sheet
    return Stack(path.name, *(sheet.numbers(column) for column in sheet.columns)), []


def curve_with_notes(path: Path, options: ReadOptions) -> tuple[Curve, list[Note]]:
    sheet = by_position(
        split_rows(read_lines(path, options.encoding)), path.name, ("age", "mean", "sigma"), options
    ).sheet
    return Curve(path.name, *(sheet.numbers(column) / 1000 for column in sheet.columns)), []
