"""The error and the note by which the package tells users about their input."""

from dataclasses import dataclass
from typing import Literal


class InputError(ValueError):
    """Input that cannot be used. The message names the file, core, row and cause, and what to do."""


@dataclass(frozen=True)
class Note:
    """Something a user should know about their input or result, in plain words.

    Attributes:
        message: One or two sentences.
        core: The core it concerns, or None for the whole run.
        level: `warning` if it may change how far the ages can be trusted, else `info`.
    """

    message: str
    core: str | None = None
    level: Literal["info", "warning"] = "warning"

    def __str__(self) -> str:
        return self.message if self.core is None else f"{self.core}: {self.message}"
