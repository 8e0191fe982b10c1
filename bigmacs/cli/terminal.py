"""Printing that survives any terminal and any core name."""

import codecs
import io
import sys
from collections.abc import Iterable
from typing import Any

from bigmacs.errors import Note
from bigmacs.writing.names import printable

_SPELLINGS = {"δ": "d", "Δ": "Delta ", "σ": "sigma", "‰": "permil", "±": "+/-", "×": "x", "−": "-", "–": "-"}


def _spell(error: Any) -> tuple[str, int]:
    letter = error.object[error.start]
    return _SPELLINGS.get(letter, ascii(letter)[1:-1]), error.start + 1


def tolerate_any_encoding() -> None:
    """Make standard output and error spell out symbols, such as δ and σ, that their encoding lacks."""
    codecs.register_error("bigmacs.spell", _spell)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="bigmacs.spell")


def say(text: str, *, error: bool = False) -> None:
    """Print text with any control characters made harmless."""
    print(printable(text), file=sys.stderr if error else sys.stdout, flush=True)


def say_notes(notes: Iterable[Note], quiet: bool = False) -> None:
    """Print warnings on standard error, then the other notes unless `quiet`. A message shared by cores is said once."""
    cores: dict[tuple[bool, str], list[str]] = {}
    for note in notes:
        cores.setdefault((note.level == "warning", note.message), []).extend([note.core] if note.core else [])
    for (warning, message), names in sorted(cores.items(), key=lambda item: not item[0][0]):
        if warning or not quiet:
            subject = f"{', '.join(names)}: " if names else ""
            say(f"{'Warning' if warning else 'Note'}: {subject}{message}", error=warning)
