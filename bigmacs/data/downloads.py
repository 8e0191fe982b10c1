"""Published files, fetched on first use from pinned commits and checked by SHA-256.

The cores, stacks and results are from github.com/eilion/BIGMACS (GPL-3.0; Lee et al. 2023, Clim. Past 19, 1993), and
the post-bomb curves from github.com/cran/rintcal (GPL-2.0-or-later; Hua et al. 2022, Radiocarbon 64, 723). The targets
are from github.com/tesselle/folio (GPL-3.0-or-later), mcrucifix/pleistocene (public domain), parrenin/paleochrono (MIT)
and LinkedEarth/paleoHackathon (Apache-2.0); each carries its citation.
`BIGMACS_DATA` may name a folder that is searched first, as filled by `download`.
"""

import functools
import hashlib
import os
import shutil
from importlib import resources
from pathlib import Path

from bigmacs.errors import InputError

BASE_URL = "https://raw.githubusercontent.com/"
CURRENT = "eilion/BIGMACS/78932e236c39a5df82bbf81a5cea74561f9c5332"
OLDER = "eilion/BIGMACS/f4b9ab4b934c8bef36f1ff267fdb168c00ef9593"
_RINTCAL = "cran/rintcal/7ff092e5c38304935731deb03d4af29a79727ef4"
STACK_NAMES = ("DNEA", "ITWA", "DNA", "DSA", "DP", "DI", "INA", "ISA", "IP", "II", "GLOBAL", "LR04", "Prob-Stack")
# What a run folder of the MATLAB program without a stack.txt is aligned to.
MATLAB_DEFAULT_STACK = "matlab-default"


@functools.cache
def registry() -> dict[str, str]:
    """The SHA-256 of every file that can be fetched, by path."""
    lines = resources.files("bigmacs.data").joinpath("registry.txt").read_text(encoding="utf-8").splitlines()
    return {path: digest for digest, path in (line.split() for line in lines)}


def _retrieve(path: str, root: Path | None) -> Path:
    import pooch

    target = (root or Path(pooch.os_cache("bigmacs"))) / path
    try:
        downloader = pooch.HTTPDownloader(timeout=20)
        return Path(
            pooch.retrieve(BASE_URL + path, registry()[path], target.name, target.parent, downloader=downloader)
        )
    except (OSError, ValueError) as error:
        cause = "it did not match its SHA-256" if isinstance(error, ValueError) else type(error).__name__
        raise InputError(
            f"Could not download {BASE_URL}{path} ({cause}).\n"
            "On a machine that is online, run `bigmacs download DIR`; copy DIR here and set BIGMACS_DATA=DIR.\n"
            "`python -m experiments.run +exp=demo_stack` needs no download."
        ) from None


def _local(path: str) -> Path | None:
    root = os.environ.get("BIGMACS_DATA")
    if not root or not (file := Path(root).expanduser() / path).is_file():
        return None
    if hashlib.sha256(file.read_bytes()).hexdigest() != registry()[path]:
        raise InputError(f"{file} is not the published file: its SHA-256 differs. Run `bigmacs download {root}` again.")
    return file


def fetch(path: str) -> Path:
    """The local copy of one published file."""
    return _local(path) or _retrieve(path, None)


def fetch_folder(folder: str) -> Path:
    """The local copy of a published folder, whole."""
    paths = [path for path in registry() if path.startswith(f"{folder}/")]
    local = [_local(path) for path in paths]
    first, *_ = filter(None, local) if all(local) else (_retrieve(path, None) for path in paths)
    return first.parents[paths[0].count("/") - folder.count("/") - 1]


def fetch_stack(name: str) -> Path:
    """The file of the published stack `name`."""
    file = "stack" if name == MATLAB_DEFAULT_STACK else f"Regional_Stacks/{name}"
    return fetch(f"{CURRENT}/Defaults/{file}.txt")


def fetch_zone(zone: str) -> Path:
    """The monthly curve of a post-bomb zone."""
    return fetch(f"{_RINTCAL}/inst/extdata/postbomb_{zone}_monthly.14C")


def download(folder: str | os.PathLike[str]) -> Path:
    """Fill `folder` with every published file, for use offline through `BIGMACS_DATA`."""
    for path in registry():
        target = Path(folder) / path
        # The folder being filled may be BIGMACS_DATA itself, and then a damaged file in it is fetched again.
        if not target.exists() and (local := _local(path)):
            target.parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(local, target)
        _retrieve(path, Path(folder))
    return Path(folder)
