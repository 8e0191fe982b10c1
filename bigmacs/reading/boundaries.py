"""Boundaries that are typed, as an option or in a project file, and not read from a table."""

import dataclasses
import re
from collections.abc import Collection, Sequence

from bigmacs.data.cores import Boundaries, Core
from bigmacs.errors import InputError, Note
from bigmacs.reading.columns.tables import Piece
from bigmacs.reading.headers import PER_METRE
from bigmacs.reading.options import ReadOptions, listed, option

_DEPTH = re.compile(r"([-+]?(?:\d{1,9}\.?\d*|\.\d+)) *([cm]?m)?")


def typed_depth(value: object, where: str, units: Collection[str] = ("m",), base: float = 0) -> float:
    """A depth such as 2.2 or "220 cm", in m.

    Args:
        value: What was typed.
        where: Its place, for a message.
        units: The units in use. A bare number takes theirs, if there is just one.
        base: The depth (m) of the core's deepest data. Results are in m, so a bare number up to this may be too.
    """
    if not (match := _DEPTH.fullmatch(str(value).strip().lower())):
        raise InputError(f"{where}: {value!r} is not a depth. Write it as 2.2, or with its unit, as 2.2m or 220cm.")
    number = float(match[1])
    possible = {match[2]} if match[2] else {*units, *(["m"] if 0 < number <= base else [])}
    if len(possible) > 1:
        raise InputError(
            f"{where}: the unit of {match[1]} is not clear. The core's depths are given in "
            f"{' and '.join(sorted(units))}, and go down to {base:g} m. "
            f"Write {' or '.join(match[1] + unit for unit in sorted(possible))}."
        )
    return number / PER_METRE[possible.pop()]


def add_boundaries(
    cores: tuple[Core, ...], pieces: Sequence[Piece], options: ReadOptions
) -> tuple[tuple[Core, ...], list[Note]]:
    """The cores, joined from `pieces`, with the boundaries of the `boundary` option. It can only speak of one core."""
    if not options.boundary:
        return cores, []
    where = option("boundary")
    if len(cores) > 1:
        raise InputError(
            f"{where} is for one core, but the input has {listed(core.name for core in cores)}. "
            f"Choose with {option('core')}, or give each its `boundaries` in a project file."
        )
    (core,) = cores
    units = {unit for piece in pieces for unit in (*piece.depth_units, options.depth_unit) if unit}
    base = max(table.depth.max(initial=0) for table in (core.d18o, core.radiocarbon, core.ages, *core.proxies))
    given = Boundaries(
        [typed_depth(value, f"{core.name}: {where}", units, base) for value in options.boundary],
        origin=[f"{where} {value}" for value in options.boundary],
    )
    depths = ", ".join(f"{depth:g} m" for depth in given.depth)
    note = Note(f"{where}: the sedimentation rate may change freely at {depths}.", core.name, "info")
    return (dataclasses.replace(core, boundaries=core.boundaries + given),), [note]
