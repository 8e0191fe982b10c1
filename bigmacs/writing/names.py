"""Core names are any text. These make them fit for file names and for display."""

import hashlib
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable

_ORDINARY = re.compile(r"(?!.*\.\.)[A-Za-z0-9][A-Za-z0-9 _.,+()-]{0,79}(?<![ .])")
_WINDOWS_DEVICE = re.compile(r"(con|prn|aux|nul|com\d|lpt\d) *(\..*)?", re.IGNORECASE)


def file_stems(names: Iterable[str]) -> dict[str, str]:
    """A safe file name for each core, distinct even where the file system ignores letter case.

    An ordinary name stays as it is. Any other is reduced to plain letters and followed by `~` and a digest.
    """
    names = list(names)
    counts = Counter(name.lower() for name in names)
    return {
        name: name
        if _ORDINARY.fullmatch(name) and not _WINDOWS_DEVICE.fullmatch(name) and counts[name.lower()] == 1
        else _reduced(name)
        for name in names
    }


def _reduced(name: str) -> str:
    plain = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode()
    stem = re.sub(r"[^A-Za-z0-9-]+", "_", plain).strip("_-")[:60] or "core"
    return f"{stem}~{hashlib.sha256(name.encode(errors='surrogatepass')).hexdigest()[:10]}"


def printable(text: str) -> str:
    """The text with control characters other than tabs and newlines, and undecodable bytes, written as escapes."""
    return re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff]", lambda found: ascii(found[0])[1:-1], text)
