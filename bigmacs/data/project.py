"""Everything that was read from a user's input."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from bigmacs.data.cores import Core
from bigmacs.data.stacks import Stack
from bigmacs.errors import Note


@dataclass(frozen=True)
class Project:
    """Cores, with whatever else their files said.

    Attributes:
        cores: The cores.
        stack: The target stack or its published name, if the input gave one.
        settings: The settings that the input gave, by dotted key.
        notes: How the input was understood, and what was left out.
    """

    cores: tuple[Core, ...]
    stack: Stack | str | None = None
    settings: Mapping[str, Any] = field(default_factory=dict)
    notes: tuple[Note, ...] = ()
