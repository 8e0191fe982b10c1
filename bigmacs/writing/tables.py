"""Text tables and JSON. The same numbers give the same bytes on every platform."""

import json
import math
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bigmacs.arrays import Floats
from bigmacs.writing.names import printable

_THREE_DIGITS = np.array([b"%03d" % number for number in range(1000)], dtype="V3")
_CHUNK = 50_000  # Numbers at a time: few enough to stay in the processor's cache.


def format_rows(table: Floats, separator: str) -> Iterator[bytes]:
    """Yield the rows of a 2-D array as text with six decimals, in chunks of bytes."""
    step = max(1, _CHUNK // table.shape[1])
    for start in range(0, len(table), step):
        rows = np.ascontiguousarray(table[start : start + step])
        if (np.abs(rows) < 999_999).all():
            yield _fixed_point(rows, separator)
        else:
            lines = (separator.join(f"{number:.6f}" for number in row) + "\n" for row in rows)
            yield "".join(lines).replace("nan", "NaN").encode()


def _fixed_point(rows: Floats, separator: str) -> bytes:
    """The rows as text with six decimals, by table look-up: several times faster than `np.savetxt` on an ensemble."""
    millionths = np.rint(rows.ravel() * 1e6).astype(np.int64)
    whole = (np.abs(millionths) // 1_000_000).astype(np.int32)
    fraction = (np.abs(millionths) - whole * np.int64(1_000_000)).astype(np.int32)
    # Each number gets 15 cells, as in "-123456.123456,". Those left at 0 are dropped.
    cells = np.zeros((len(whole), 15), dtype=np.uint8)
    for start, part in ((1, whole), (8, fraction)):
        thousands = part // 1000
        digits = cells[:, start : start + 6].view("V3")
        digits[:, 0], digits[:, 1] = _THREE_DIGITS.take(thousands), _THREE_DIGITS.take(part - 1000 * thousands)
    for place in range(1, 6):
        cells[:, place] *= whole >= 10 ** (6 - place)
    cells[millionths < 0, 0] = ord("-")
    cells[:, 7], cells[:, 14] = ord("."), ord(separator)
    cells[rows.shape[1] - 1 :: rows.shape[1], 14] = ord("\n")
    return cells.tobytes().translate(None, b"\0")


def write_numbers(
    path: Path, table: Floats, header: str | None = None, separator: str = " ", *, any_size: bool = False
) -> None:
    """Write a 2-D array under any `header`, to six decimals; or to eight significant figures if `any_size` is true."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("wb") as file:
        file.write(b"" if header is None else f"{header}\n".encode())
        if any_size:
            np.savetxt(file, table, "%.8g", separator)
        else:
            file.writelines(format_rows(table, separator))


def _as_text(cell: Any) -> Any:
    if not isinstance(cell, str):
        return cell
    return "'" + printable(cell) if cell.lstrip().startswith(("=", "+", "-", "@")) else printable(cell)


def write_csv(path: Path, table: pd.DataFrame) -> None:
    """Write UTF-8 CSV, with any named index. Text that a spreadsheet would run as a formula gets an apostrophe."""
    table = table.reset_index(drop=not any(table.index.names)).rename(columns=_as_text)
    for name in table.select_dtypes(exclude=["number", "bool"]):
        table[name] = table[name].map(_as_text)
    path.parent.mkdir(parents=True, exist_ok=True)
    table.to_csv(path, index=False, float_format="%.10g", lineterminator="\n", encoding="utf-8")


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def write_json(path: Path, tree: Mapping[str, Any]) -> None:
    """Write strict JSON. NumPy's numbers and arrays are taken, and a number that is not finite becomes null."""
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(json.dumps(_plain(tree), indent=2, allow_nan=False).encode() + b"\n")
