"""Save finished work to its folder. If that fails for any reason, write its data to a rescue folder elsewhere."""

import functools
import os
import shutil
from collections.abc import Callable
from pathlib import Path

from bigmacs.errors import InputError
from bigmacs.writing.folder import MANIFEST, atomic_folder, files_in, listed_in, write_manifest
from bigmacs.writing.names import printable
from bigmacs.writing.netcdf import FILE_NAME
from sagpr.extension import rescue, save_error

Writer = Callable[[Path], object]
NOTICE = "rescued.txt"


def save_folder(
    out: str | os.PathLike[str],
    overwrite: bool,
    tables: Writer,
    figures: Writer | None = None,
    least: Writer | None = None,
) -> None:
    """Write the folder `out`, all at once or not at all. Each writer is given a folder, and may be called again.

    Args:
        out: The folder.
        overwrite: Whether to replace an earlier result.
        tables: Writes the data files. After any failure it is tried again in a rescue folder.
        figures: Draws the figures and the report.
        least: Writes only the essential files, if `tables` fails in the rescue folder too.

    Raises:
        InputError: If `out` is taken. The message says where the numbers are.
        OSError: For any other failure. Its message also says where the numbers are.
    """
    try:
        with atomic_folder(out, overwrite) as folder:
            tables(folder)
            if figures:
                figures(folder)
    except Exception as error:
        target = Path(out).expanduser().absolute()
        tries = (rescue(target, functools.partial(_rescue_into, write, target)) for write in (tables, least) if write)
        kept = next(filter(None, tries), None)
        advice = _advice(kept) if kept else "No copy could be kept elsewhere. In Python, call save with another folder."
        if isinstance(error, InputError):
            raise InputError(f"{error}\n{advice}") from None
        raise save_error(Path(out), error, advice) from error


def _rescue_into(write: Writer, target: Path, folder: Path) -> None:
    write(folder)
    notice = f"This run could not be saved as {target}.\n{_advice(folder)}\n"
    (folder / NOTICE).write_bytes(printable(notice).encode())
    write_manifest(folder, files_in(folder))


def _advice(folder: Path) -> str:
    if not (folder / FILE_NAME).is_file():
        return f"The numbers are kept in {folder}"
    return f'The result is kept in {folder}\nFor the whole folder, run: bigmacs report "{folder}" --out DIR'


def is_rescued(folder: Path) -> bool:
    """Whether `folder` is a rescue folder, which `save_folder` made when it could not write the one asked for."""
    return (folder / NOTICE).is_file()


def copy_rescued(rescued: Path, folder: Path) -> None:
    """Copy a rescue folder's data files into `folder`, since its `metrics.json` has timings that `results.nc` lacks."""
    ours = listed_in(rescued) - {rescued / NOTICE, rescued / MANIFEST}
    for name in files_in(rescued):
        if rescued / name in ours:
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(rescued / name, folder / name)
