"""Decode bytes into lines of text. No other module deals with encodings or line ends."""

import codecs
import re
from pathlib import Path

from bigmacs.errors import InputError
from bigmacs.reading.formats import limits
from bigmacs.reading.options import option

_INVISIBLE = re.compile("[\ufeff\u200b\u200e\u200f\u2060\x1a\x00]")
_STRAY_BYTE = re.compile("[\udc80-\udcff]")
GUESSED_ENCODING = "cp1252"


def encoding_of(data: bytes, legacy: str | None = None) -> str:
    """The encoding of a text file: UTF-8, -16 or -32 if the bytes show it, else `legacy`, else cp1252."""
    # UTF-32's little-endian mark starts with UTF-16's, so it goes first.
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    even, odd = data[0:2000:2].count(0), data[1:2000:2].count(0)
    if max(even, odd) > min(len(data), 2000) / 4 > 4 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    text = data.decode("utf-8", errors="surrogateescape")
    strays = len(_STRAY_BYTE.findall(text))
    # A few stray bytes among good UTF-8 were pasted in from elsewhere.
    mostly_utf8 = not legacy and 2 * strays < len(text) - len(text.encode("ascii", errors="ignore"))
    return "utf-8" if not strays or mostly_utf8 else legacy or GUESSED_ENCODING


def decode(data: bytes, source: str, encoding: str | None = None) -> list[str]:
    """Decode a text file's bytes into lines, numbered as an editor would, without invisible characters."""
    name = encoding_of(data, encoding)
    try:
        text = data.decode(name, errors="replace" if name in (GUESSED_ENCODING, "utf-8") else "strict").rstrip("\0")
    except (LookupError, UnicodeError) as error:
        raise InputError(f"{source} cannot be read as {name} ({error}). Give {option('encoding')}.") from None
    if 100 * text.count("\0") > len(text):
        raise InputError(f"{source} is not a text file, an Excel workbook or a LiPD file.")
    text = re.sub("\r{1,2}\n|\r", "\n", _INVISIBLE.sub("", text))
    limits.require_at_most(text.count("\n"), limits.MAX_ROWS, "rows", source)
    return text.split("\n")


def read_lines(path: Path, encoding: str | None = None) -> list[str]:
    return decode(limits.read_bytes(path), path.name, encoding)
