"""Limits on input. They are far above real use: the longest benthic records have some 20,000 rows."""

import zipfile
from pathlib import Path

from bigmacs.errors import InputError

MAX_FILE_BYTES = 50_000_000
MAX_UNZIPPED_BYTES = 250_000_000
MAX_ROWS = 200_000
MAX_COLUMNS = 1_000
MAX_ROW_CHARACTERS = 100 * MAX_COLUMNS
MAX_CELLS = 5_000_000
MAX_TABLES = 200
MAX_CORES = 1_000
MAX_FILES = 5_000


def require_at_most(count: int, limit: int, what: str, source: str) -> None:
    if count > limit:
        raise InputError(f"{source} has more than {limit:,} {what}, which is the limit.")


def require_table_size(rows: int, columns: int, source: str) -> None:
    require_at_most(rows, MAX_ROWS, "rows", source)
    require_at_most(columns, MAX_COLUMNS, "columns", source)
    require_at_most(rows * columns, MAX_CELLS, "cells", source)


def read_bytes(path: Path) -> bytes:
    """The contents of a regular file of a permitted size."""
    try:
        if not path.is_file():
            raise InputError(f"There is no file {path}.")
        require_at_most(path.stat().st_size, MAX_FILE_BYTES, "bytes", path.name)
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"Could not read {path}: {error.strerror}.") from None


def require_unzipped_size(archive: zipfile.ZipFile, source: str) -> None:
    """Refuse a zip archive with too many files or bytes. `zipfile` never reads past a member's declared size."""
    members = archive.infolist()
    require_at_most(len(members), MAX_FILES, "files", source)
    require_at_most(sum(member.file_size for member in members), MAX_UNZIPPED_BYTES, "bytes when unzipped", source)


def require_sheet_rows(archive: zipfile.ZipFile, source: str) -> None:
    """Refuse an .xlsx with too many rows or cells, counted in its raw XML: 100 times quicker than parsing."""
    for name in archive.namelist():
        if name.startswith("xl/worksheets/"):
            page = archive.read(name)
            require_at_most(page.count(b"</v></c></row>") + page.count(b"</is></c></row>"), MAX_ROWS, "rows", source)
            require_at_most(page.count(b"</v>"), MAX_CELLS, "cells", source)
