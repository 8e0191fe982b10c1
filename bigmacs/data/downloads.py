"""Published files, fetched on first use from pinned commits and checked by SHA-256.

The cores, stacks and results are from github.com/eilion/BIGMACS (GPL-3.0; Lee et al. 2023, Clim. Past 19, 1993), and
the post-bomb curves from github.com/cran/rintcal (GPL-2.0-or-later; Hua et al. 2022, Radiocarbon 64, 723). The targets
are from github.com/tesselle/folio (GPL-3.0-or-later), mcrucifix/pleistocene (public domain), parrenin/paleochrono (MIT)
and LinkedEarth/paleoHackathon (Apache-2.0); each carries its citation.
`BIGMACS_DATA` may name a folder that is searched first, as filled by `download`.
"""

import functools
import hashlib
import io
import os
import time
from importlib import resources
from pathlib import Path

from bigmacs.errors import InputError
from sagpr.extension import replacing

BASE_URL = "https://raw.githubusercontent.com/"
CURRENT = "eilion/BIGMACS/78932e236c39a5df82bbf81a5cea74561f9c5332"
OLDER = "eilion/BIGMACS/f4b9ab4b934c8bef36f1ff267fdb168c00ef9593"
STACK_NAMES = ("DNEA", "ITWA", "DNA", "DSA", "DP", "DI", "INA", "ISA", "IP", "II", "GLOBAL", "LR04", "Prob-Stack")
# What a run folder of the MATLAB program without a stack.txt is aligned to.
MATLAB_DEFAULT_STACK = "matlab-default"
# Seconds before each further try.
_WAITS = (0.5, 1.5, 4.0)
# Of the statuses that blame the request, only "timeout" and "too many requests" may pass.
_TRANSIENT = (408, 429)


@functools.cache
def registry() -> dict[str, str]:
    """The SHA-256 of every file that can be fetched, by path."""
    lines = resources.files("bigmacs.data").joinpath("registry.txt").read_text(encoding="utf-8").splitlines()
    return {path: digest for digest, path in (line.split() for line in lines)}


def _is_published(path: str, content: bytes) -> bool:
    return hashlib.sha256(content).hexdigest() == registry()[path]


def _download(path: str) -> bytes:
    """Download a published file and return its bytes, trying again after a broken connection or a damaged copy."""
    import pooch

    for wait in (*_WAITS, None):
        status, received = None, io.BytesIO()
        try:
            pooch.HTTPDownloader(timeout=20)(BASE_URL + path, received, None)
        except OSError as error:
            status = getattr(getattr(error, "response", None), "status_code", None)
            cause = f"HTTP status {status}" if status else type(error).__name__
        else:
            if _is_published(path, received.getvalue()):
                return received.getvalue()
            cause = "it did not match its SHA-256"
        if wait is None or (status and status < 500 and status not in _TRANSIENT):
            break
        time.sleep(wait)
    raise InputError(
        f"Could not download {BASE_URL}{path} ({cause}).\n"
        "On a machine that is online, run `bigmacs download DIR`; copy DIR here and set BIGMACS_DATA=DIR.\n"
        "`python -m experiments.run +exp=demo_stack` needs no download."
    )


def _read_if_present(root: Path, path: str) -> bytes | None:
    """The bytes of the file `path` under the folder `root`, or None if there is no such file."""
    try:
        return (root / path).read_bytes()
    except (FileNotFoundError, NotADirectoryError):
        return None
    except PermissionError:
        advice = f"Its owner can share it with `chmod -R a+rX {root}`."
        raise InputError(f"There is no permission to read {root / path}. {advice}") from None


def _shared_folder() -> Path | None:
    return Path(root).expanduser() if (root := os.environ.get("BIGMACS_DATA")) else None


def _retrieve(path: str, root: Path | None) -> Path:
    """The path of a published file under `root`, or else in the user's cache, fetched first if missing or damaged."""
    import pooch

    root = root or Path(pooch.os_cache("bigmacs"))
    if (held := _read_if_present(root, path)) and _is_published(path, held):
        return root / path
    # The folder being filled may be BIGMACS_DATA itself, and then a damaged file in it is fetched again.
    held = _read_if_present(shared, path) if (shared := _shared_folder()) else None
    content = held if held and _is_published(path, held) else _download(path)
    try:
        # Not `pooch.retrieve`, whose files only their owner can read.
        with replacing(root / path) as file:
            file.write(content)
    except OSError as error:
        raise InputError(
            f"Could not write {root / path} ({error.strerror}).\n"
            "Run `bigmacs download DIR` with a folder that you can write to, and set BIGMACS_DATA=DIR."
        ) from None
    return root / path


def _in_shared_folder(path: str) -> Path | None:
    if (root := _shared_folder()) is None or (held := _read_if_present(root, path)) is None:
        return None
    if not _is_published(path, held):
        advice = f"Run `bigmacs download {root}` again."
        raise InputError(f"{root / path} is not the published file: its SHA-256 differs. {advice}")
    return root / path


def fetch(path: str) -> Path:
    """The local path of a published file, which is downloaded if need be."""
    return _in_shared_folder(path) or _retrieve(path, None)


def fetch_folder(folder: str) -> Path:
    """The local path of a published folder, all of whose files are downloaded if need be."""
    paths = [path for path in registry() if path.startswith(f"{folder}/")]
    local = [_in_shared_folder(path) for path in paths]
    first, *_ = filter(None, local) if all(local) else (_retrieve(path, None) for path in paths)
    return first.parents[paths[0].count("/") - folder.count("/") - 1]


def fetch_stack(name: str) -> Path:
    """The local path of the file of the published stack `name`, which is downloaded if need be."""
    file = "stack" if name == MATLAB_DEFAULT_STACK else f"Regional_Stacks/{name}"
    return fetch(f"{CURRENT}/Defaults/{file}.txt")


def download(folder: str | os.PathLike[str]) -> Path:
    """Fill `folder` with every published file, for use offline through `BIGMACS_DATA`."""
    for path in registry():
        _retrieve(path, Path(folder))
    return Path(folder)
