"""Write a folder of results all at once or not at all.

    check_output(out, overwrite)            # before the long work
    with atomic_folder(out, overwrite) as folder:
        ...                                 # write any files into `folder`

The files are written to a hidden folder and renamed into place. A manifest lists them, and only files that it lists
are ever replaced or removed. Finished work goes through `saving.py`, which rescues it if this fails.
"""

import contextlib
import os
import shutil
from collections.abc import Iterable, Iterator
from pathlib import Path

from bigmacs.errors import InputError
from sagpr.extension import move, unique_name

MANIFEST = "manifest.txt"
_HEADING = "# Files written by bigmacs. Overwriting this result replaces these and no others."
# What a result may hold, so that a clash with someone's own files is found before the work and not after it.
_NAMES = (
    *("ages", "C14_ages", "ensembles", "lipd", "figures", "results.nc", "metrics.json", "outliers.csv", "report.html"),
    *("stack.txt", "stack_samples_mean.txt", "stack_samples_noisy.txt", "transition_parameter.txt", MANIFEST),
    *("ages_absolute", "ensembles_absolute", "time_scales.txt", "stack_age_error.txt"),
)
# People keep their own files in folders of these names, so a result may put its files beside theirs.
_SHARED_FOLDERS = ("proxies", "targets", "alignments")
Move = tuple[Path, Path]


def check_output(out: str | os.PathLike[str], overwrite: bool = False) -> None:
    """Raise an `InputError` unless a result can be written to the folder `out`. Nothing is changed."""
    folder = _resolve(out)
    _check_writable(folder)
    ours = listed_in(folder)
    if any(path.exists() for path in ours - {folder / MANIFEST}) and not overwrite:
        raise InputError(f"{out} already holds a result. Choose another folder, or replace it with --overwrite.")
    for path in (folder / name for name in (*_NAMES, *_SHARED_FOLDERS)):
        joinable = _is_folder(path) and (ours or path.name in _SHARED_FOLDERS)
        if os.path.lexists(path) and path not in ours and not joinable:
            stranger = f"{path.name}, which bigmacs did not write there and will not replace"
            raise InputError(f"{out} holds {stranger}. Choose another folder.")


@contextlib.contextmanager
def atomic_folder(out: str | os.PathLike[str], overwrite: bool = False, *, amend: bool = False) -> Iterator[Path]:
    """Yield an empty folder, whose files become the result in `out` if the block ends without an exception.

    With `amend` the files are added to the result already in `out`, and replace only files of the same names.
    """
    if not amend:
        check_output(out, overwrite)
    _check_writable(out := _resolve(out))
    home = out if out.is_dir() and not _can_rename(out) else out.parent
    home.mkdir(parents=True, exist_ok=True)
    scratch = home / unique_name(f".{out.name[:50]}.partial")
    scratch.mkdir()
    new = scratch / "new"
    begun: list[Move] = []
    try:
        new.mkdir()
        yield new
        if not amend:
            check_output(out, overwrite)  # Another run may have finished meanwhile.
        for source, target in _plan(new, out, scratch, amend):
            if target == out and begun:
                shutil.copymode(begun[0][1], new)
            begun.append((source, target))
            move(source.rename, target)
    except BaseException:
        try:
            for source, target in reversed(begun):
                if not os.path.lexists(source):
                    move(target.rename, source)
        except OSError as error:
            raise OSError(f"{error}. What is missing from the earlier result is in {scratch}") from error
        shutil.rmtree(scratch, ignore_errors=True)
        raise
    shutil.rmtree(scratch, ignore_errors=True)


def files_in(folder: Path) -> list[Path]:
    """The path of every file under `folder`, relative to it."""
    return [path.relative_to(folder) for path in folder.rglob("*") if path.is_file()]


def write_manifest(folder: Path, files: Iterable[Path]) -> None:
    """Write the manifest of `folder`, which lists the `files` (relative paths) that a later save may replace."""
    (folder / MANIFEST).write_bytes("\n".join([_HEADING, *sorted(path.as_posix() for path in files), ""]).encode())


def _resolve(out: str | os.PathLike[str]) -> Path:
    return Path(out).expanduser().resolve()


def _is_folder(path: Path) -> bool:
    return path.is_dir() and not path.is_symlink()


def _check_writable(folder: Path) -> None:
    nearest = next(path for path in (folder, *folder.parents) if os.path.exists(path))
    if not nearest.is_dir():
        raise InputError(f"{nearest} is a file, and results need a folder.")
    if not os.access(nearest, os.W_OK | os.X_OK):
        raise InputError(f"There is no permission to write in {nearest}.")


def listed_in(folder: Path) -> set[Path]:
    """The paths of the manifest of `folder` and of the files it lists, if any. They are compared, and never opened."""
    if not (folder / MANIFEST).is_file():
        return set()
    lines = (folder / MANIFEST).read_text(encoding="utf-8", errors="replace").splitlines()
    return {folder / name for name in (MANIFEST, *lines[1:]) if name} if lines[:1] == [_HEADING] else set()


def _removable(path: Path, ours: set[Path], folders: set[Path]) -> list[Path]:
    """The fewest paths at or under `path` whose removal takes away all the files in `ours`, and no others."""
    if not _is_folder(path):
        return [path] if path in ours and os.path.lexists(path) else []
    if path not in folders:
        return []
    children = sorted(path.iterdir())
    parts = [part for child in children for part in _removable(child, ours, folders)]
    return [path] if parts == children and _can_rename(path) else parts


def _can_rename(folder: Path) -> bool:
    # Replacing the working directory would leave the user's shell in a deleted folder.
    return not (os.path.ismount(folder) or Path.cwd().is_relative_to(folder)) and os.access(folder.parent, os.W_OK)


def _arrivals(new: Path, target: Path, leaving: set[Path]) -> list[Move]:
    if target in leaving or not os.path.lexists(target):
        return [(new, target)]
    if not (new.is_dir() and _is_folder(target)):
        raise InputError(f"{target} was not written by bigmacs, which will not replace it.")
    return [each for child in sorted(new.iterdir()) for each in _arrivals(child, target / child.name, leaving)]


def _plan(new: Path, out: Path, trash: Path, amend: bool) -> list[Move]:
    """Write the manifest, and list the (source, target) renames: old files to `trash` first, then `new` into `out`."""
    written = {out / path for path in files_in(new)}
    earlier = listed_in(out)
    listed = (written | earlier if amend else written) - {out / MANIFEST}
    write_manifest(new, (path.relative_to(out) for path in listed if path.is_relative_to(out)))
    replaced = earlier & {*written, out / MANIFEST} if amend else earlier
    leaving = _removable(out, replaced, {out, *(parent for path in replaced for parent in path.parents)})
    # Old files all leave first, so two results never mix.
    # The manifest leaves last and comes first: after a kill between renames, it still owns every file that is there.
    departures = sorted(((path, trash / str(n)) for n, path in enumerate(leaving)), key=lambda m: m[0].name == MANIFEST)
    return departures + sorted(_arrivals(new, out, set(leaving)), key=lambda m: m[0].name != MANIFEST)
