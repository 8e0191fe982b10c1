"""Read cores from the files that people have."""

import os
from pathlib import Path
from typing import Any

from bigmacs.io.readers.matlab import is_run_folder, read_core_folder, read_run_folder
from bigmacs.io.readers.options import ReadOptions
from bigmacs.project import Project

__all__ = ["ReadOptions", "read"]


def read(*inputs: str | os.PathLike[str], **options: Any) -> Project:
    """Read run folders and core folders of the MATLAB program."""
    chosen = ReadOptions().updated(options)
    parts = [(read_run_folder if is_run_folder(path) else read_core_folder)(path, chosen) for path in map(Path, inputs)]
    cores = tuple(core for part in parts for core in part.cores)
    return Project(cores, parts[0].stack, parts[0].settings, tuple(note for part in parts for note in part.notes))
