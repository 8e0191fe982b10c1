"""Making the names of cores, proxies and targets, which may be any text, safe as file names and for display."""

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
    ordinary = {name for name in names if _ORDINARY.fullmatch(name) and not _WINDOWS_DEVICE.fullmatch(name)}
    return {name: name if name in ordinary and counts[name.lower()] == 1 else _hashed_stem(name) for name in names}


def pair_stems(pairs: Iterable[tuple[str, str]]) -> dict[tuple[str, str], str]:
    """A safe and distinct file name, `<core>_<record>` where possible, for each (core's name, record's name)."""
    joined = {pair: "_".join(pair) for pair in pairs}
    counts = Counter(joined.values())
    names = {pair: name if counts[name] == 1 else f"{name}/{len(pair[0])}" for pair, name in joined.items()}
    stems = file_stems(names.values())
    return {pair: stems[name] for pair, name in names.items()}


def _hashed_stem(name: str) -> str:
    plain = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode()
    stem = re.sub(r"[^A-Za-z0-9-]+", "_", plain).strip("_-")[:60] or "core"
    return f"{stem}~{hashlib.sha256(name.encode(errors='surrogatepass')).hexdigest()[:10]}"


def printable(text: str) -> str:
    """The text with control characters other than tabs and newlines, and undecodable bytes, written as escapes."""
    return re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff]", lambda found: ascii(found[0])[1:-1], text)


def one_line(text: str) -> str:
    """The `printable` text, with one space for each run of spaces, tabs and newlines."""
    return " ".join(printable(text).split())
