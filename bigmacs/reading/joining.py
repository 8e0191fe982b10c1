"""Merge pieces (the parts of a core that single input tables give) by core name, with no row lost or counted twice."""

import functools
import itertools
import operator
from collections.abc import Sequence
from typing import Any

import numpy as np

from bigmacs.cores import Core, calendar_ages
from bigmacs.data import Site
from bigmacs.errors import InputError, Note
from bigmacs.evidence import KINDS, ProxyTable, Table
from bigmacs.reading.evidence.cores import CorePiece
from bigmacs.reading.formats import limits
from bigmacs.reading.options import listed, option
from bigmacs.settings import CoreSettings

# Two tables of these may be of different species, materials or cores. Those of other kinds are simply concatenated.
_POOLED_ON_REQUEST = ("d18o", "radiocarbon", "proxies")


def join(pieces: Sequence[CorePiece], *, pool: bool) -> tuple[tuple[Core, ...], list[Note]]:
    """The merged cores, and messages on them. Two δ18O, 14C or proxy tables of a core are refused unless `pool`."""
    groups: dict[str, list[CorePiece]] = {}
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
    cores = [group[0].core if len(group) == 1 else _join(name, group, pool, notes) for name, group in groups.items()]
    return tuple(cores), notes


def _join(name: str, pieces: Sequence[CorePiece], pool: bool, notes: list[Note]) -> Core:
    parts: dict[str, Any] = {}
    given = [(piece.source, piece.core.tables()) for piece in pieces]
    for kind in pieces[0].core.tables():
        if holders := [(source, tables[kind]) for source, tables in given if len(tables[kind])]:
            _check_pooling(name, kind, holders, pool, notes)
            try:
                parts[kind] = sum((table for _, table in holders), KINDS[kind].table())
            except InputError as error:
                raise InputError(f"{name}: {error}") from None
    parts["proxies"] = _join_proxies(name, pieces, pool, notes)
    curves = [piece.core.custom_curve for piece in pieces if piece.core.custom_curve]
    settings = {piece.core.settings for piece in pieces} - {CoreSettings()}
    if len(settings) > 1 or any(not np.array_equal(curve.mean, curves[0].mean) for curve in curves):
        raise InputError(f"{name}: its inputs give different settings or custom curves, so they cannot be joined.")
    sources = list(dict.fromkeys(piece.source for piece in pieces))
    if len(sources) > 1:
        notes.append(Note(f"Joined into one core: {'; '.join(sources)}.", name, "info"))
    if {piece.composite for piece in pieces} >= {True, False}:
        composite = next(piece.source for piece in pieces if piece.composite)
        message = f"{composite} has composite depths, and another table does not say so. They must share a scale."
        notes.append(Note(message, name))
    site = functools.reduce(Site.over, (piece.core.site for piece in pieces))
    core = Core(name, custom_curve=next(iter(curves), None), settings=next(iter(settings), CoreSettings()), site=site)
    return core.with_tables(**parts)


def _join_proxies(name: str, pieces: Sequence[CorePiece], pool: bool, notes: list[Note]) -> list[ProxyTable]:
    """The pieces' proxies, with those of one name concatenated. They must agree on their target and sign."""
    groups: dict[str, list[tuple[str, ProxyTable]]] = {}
    for piece in pieces:
        for proxy in piece.core.proxies:
            groups.setdefault(proxy.name, []).append((piece.source, proxy))
    for label, holders in groups.items():
        targets = {each.target and (each.target.age.tobytes(), each.target.value.tobytes()) for _, each in holders}
        if len(targets) > 1 or len({each.sign for _, each in holders}) > 1:
            raise InputError(
                f"{name}: {'; '.join(source for source, _ in holders)} give the proxy {label!r} different targets or "
                f"signs. Tell them apart with {option('proxy_name')}."
            )
        _check_pooling(name, "proxies", holders, pool, notes)
    return [functools.reduce(operator.add, (proxy for _, proxy in holders)) for holders in groups.values()]


def _check_pooling(name: str, kind: str, holders: Sequence[tuple[str, Table]], pool: bool, notes: list[Note]) -> None:
    """Refuse a core's (source, table) pairs of one `kind` if they repeat rows, or need pooling and `pool` is false."""
    label = next(table.label for _, table in holders)
    for (first, one), (second, other) in itertools.combinations(holders, 2):
        ours, theirs = _rows(one), _rows(other)
        if kind != "extra_depths" and 2 * len(ours & theirs) > min(len(ours), len(theirs)):
            raise InputError(f"{name}: {first} and {second} repeat the same {label} rows. Give them once.")
    if kind not in _POOLED_ON_REQUEST or len(holders) == 1:
        return
    sources = "; ".join(source for source, _ in holders)
    if not pool:
        raise InputError(
            f"{name}: several tables give its {label}: {sources}. Choose one with {option('sheet')} or by its column, "
            f"or pool them by giving {option('name')}. If they are different cores, name each in a project file."
        )
    notes.append(Note(f"Its {label} is pooled as it stands from several tables: {sources}.", name))


def _rows(table: Table) -> set[tuple[Any, ...]]:
    """A table's rows as tuples of their first three numbers (depth, value and error), enough to tell a repeat."""
    numbers = [column.round(9).tolist() for column in table.columns().values() if column.dtype.kind == "f"]
    return set(zip(*numbers[:3], strict=True))


def warn_of_near_misses(cores: Sequence[Core]) -> list[Note]:
    """Warnings about cores that may be one: near-identical names, or one with only δ18O or a proxy and one without."""
    notes = []
    spellings: dict[str, list[str]] = {}
    for core in cores:
        spellings.setdefault("".join(filter(str.isalnum, core.name.casefold())), []).append(core.name)
    for names in spellings.values():
        if len(names) > 1:
            notes.append(Note(f"{listed(names)} differ only in case or punctuation, and are kept as separate cores."))
    undated = [core for core in cores if _has_record(core) and not len(core.radiocarbon) + len(calendar_ages(core))]
    dated = [core.name for core in cores if not _has_record(core)]
    if undated and dated:
        kinds = dict.fromkeys("δ18O" if len(core.d18o) else "a proxy" for core in undated)
        names = [core.name for core in undated]
        apart = f"{listed(names, 5)} has only {' or '.join(kinds)} and {listed(dated, 5)} has none"
        notes.append(Note(f"{apart}. They are kept apart; if they are one, give {option('name')}."))
    return notes


def _has_record(core: Core) -> bool:
    return bool(len(core.d18o) or core.proxies)
