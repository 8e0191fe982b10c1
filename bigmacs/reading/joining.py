"""Pieces with the same name to one core. Nothing is overwritten, and nothing is counted twice."""

import functools
import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from bigmacs.data.cores import TABLES, Core, Table
from bigmacs.data.sites import Site
from bigmacs.errors import InputError, Note
from bigmacs.reading.columns.tables import Piece
from bigmacs.reading.formats import limits
from bigmacs.reading.options import listed, option
from bigmacs.settings import CoreSettings


def join(pieces: Sequence[Piece], *, pool: bool) -> tuple[tuple[Core, ...], list[Note]]:
    """The cores, in order of first mention. Two tables of one kind are refused, unless the user said to `pool`."""
    groups: dict[str, list[Piece]] = {}
    notes: list[Note] = []
    dated = {piece.core.name for piece in pieces if len(piece.core.radiocarbon) and not piece.optional}
    for piece in pieces:
        if piece.optional and piece.core.name in dated:
            message = f"The chronology in {piece.source} is not read, as another table gives the dates."
            notes.append(Note(f"{message} To read it too, name it with {option('sheet')}.", piece.core.name))
        else:
            groups.setdefault(piece.core.name, []).append(piece)
            notes += piece.notes
    limits.require_at_most(len(groups), limits.MAX_CORES, "cores", "The input")
    cores = tuple(
        group[0].core if len(group) == 1 else _join(name, group, pool, notes) for name, group in groups.items()
    )
    return cores, notes


def _join(name: str, pieces: Sequence[Piece], pool: bool, notes: list[Note]) -> Core:
    parts: dict[str, Any] = {}
    for kind, empty in TABLES.items():
        holders = [piece for piece in pieces if len(getattr(piece.core, kind))]
        if len(holders) > 1:
            _check_pooling(name, kind, holders, pool, notes)
        parts[kind] = sum((getattr(piece.core, kind) for piece in holders), empty())
    curves = [piece.core.custom_curve for piece in pieces if piece.core.custom_curve]
    settings = {piece.core.settings for piece in pieces} - {CoreSettings()}
    if len(settings) > 1 or any(not np.array_equal(curve.mean, curves[0].mean) for curve in curves):
        raise InputError(f"{name}: its inputs give different settings or custom curves, so they cannot be joined.")
    sources = list(dict.fromkeys(piece.source for piece in pieces))
    if len(sources) > 1:
        notes.append(Note(f"Joined into one core: {'; '.join(sources)}.", name, "info"))
    if {piece.composite for piece in pieces} >= {True, False}:
        composite = next(piece.source for piece in pieces if piece.composite)
        notes.append(
            Note(f"{composite} has composite depths, and another table does not say so. They must share a scale.", name)
        )
    parts["site"] = functools.reduce(Site.over, (piece.core.site for piece in pieces))
    return Core(name, custom_curve=next(iter(curves), None), settings=next(iter(settings), CoreSettings()), **parts)


def _check_pooling(name: str, kind: str, holders: Sequence[Piece], pool: bool, notes: list[Note]) -> None:
    label = TABLES[kind].label
    for first, second in itertools.combinations(holders, 2):
        ours, theirs = _rows(getattr(first.core, kind)), _rows(getattr(second.core, kind))
        if kind != "extra_depths" and 2 * len(ours & theirs) > min(len(ours), len(theirs)):
            raise InputError(
                f"{name}: {first.source} and {second.source} repeat the same {label} rows. Give them once."
            )
    if kind not in ("d18o", "radiocarbon"):
        return
    sources = "; ".join(piece.source for piece in holders)
    if not pool:
        raise InputError(
            f"{name}: several tables give its {label}: {sources}. Choose one with {option('sheet')} or by its column, "
            f"or pool them by giving {option('name')}. If they are different cores, name each in a project file."
        )
    notes.append(Note(f"Its {label} is pooled as it stands from several tables: {sources}.", name))


def _rows(table: Table) -> set[tuple[Any, ...]]:
    numbers = [column.round(9).tolist() for column in table.columns().values() if column.dtype.kind == "f"]
    return set(zip(*numbers[:3], strict=True))


def warn_of_near_misses(cores: Sequence[Core]) -> list[Note]:
    """Cores that were kept apart, although the user may have meant them as one."""
    notes = []
    spellings: dict[str, list[str]] = {}
    for core in cores:
        spellings.setdefault("".join(filter(str.isalnum, core.name.casefold())), []).append(core.name)
    for names in spellings.values():
        if len(names) > 1:
            notes.append(Note(f"{listed(names)} differ only in case or punctuation, and are kept as separate cores."))
    isotopes = [core.name for core in cores if len(core.d18o) and not len(core.radiocarbon) + len(core.ages)]
    dated = [core.name for core in cores if not len(core.d18o)]
    if isotopes and dated:
        notes.append(
            Note(
                f"{listed(isotopes, 5)} has only δ18O and {listed(dated, 5)} has none. They are kept apart; "
                f"if they are one, give {option('name')}."
            )
        )
    return notes
