"""Parse files into sheets (tables of raw cells). `detect` chooses the format; the `_tables` modules find headers."""

from bigmacs.reading.formats.cells import filled_forward, is_missing, is_number, number, text_of
from bigmacs.reading.formats.positional import PositionalSheet, by_position, split_rows
from bigmacs.reading.formats.sheet import Column, Mask, RawRow, Sheet, from_rows
from bigmacs.reading.formats.site_metadata import site_field, site_of
from bigmacs.reading.formats.text import decode, read_lines
