"""Pair each proxy column that the options name with its name, target and sign, and ties with their target."""

import dataclasses
import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bigmacs.cores import Core
from bigmacs.data.published_targets import is_published
from bigmacs.errors import InputError, Note
from bigmacs.reading.columns.parser import is_position
from bigmacs.reading.evidence.cores import CorePiece
from bigmacs.reading.options import PROXY_OPTIONS, SIGNS, TARGET_OPTIONS, TIE_OPTIONS, ReadOptions, listed, option
from bigmacs.reading.proxies import Proxy, Target, Ties, target_for

NO_TARGET, AUTO = "none", "auto"


class LacksTarget(Note):
    """The warning that a proxy was given no target, not even "none". Only stacking can use such a proxy."""


@dataclass(frozen=True)
class ProxyRequest:
    """The name, target and sign that the options give the proxy in one `column`. An unset `name` is empty."""

    column: str
    name: str
    target: Target | None
    sign: int | None
    lacks_target: bool


def is_file(target: object) -> bool:
    """Whether a value of the `target` option is a file's path, rather than a published name, a keyword or an object."""
    if isinstance(target, str):
        return not is_published(target) and target.lower() not in ("", NO_TARGET, AUTO)
    return isinstance(target, os.PathLike)


def target_files(options: ReadOptions) -> set[Path]:
    """The files that the options give as targets, of proxies or of ties."""
    return {_resolved(target) for target in (*options.target, options.tie_target) if is_file(target)}


def _resolved(path: str | os.PathLike[str]) -> Path:
    return Path(os.path.expanduser(path)).resolve()


def pair(options: ReadOptions) -> list[ProxyRequest]:
    """One request for each column in `options.proxy`. Other proxy options give one value for all, or one each."""
    if not options.proxy:
        if idle := [key for key in PROXY_OPTIONS if getattr(options, key) and not _is_for_ties(options, key)]:
            raise InputError(f"{option(idle[0])} is for a proxy. Name its column with {option('proxy')}.")
        return []
    targets, signs, names = (_for_each(options, key) for key in ("target", "sign", "proxy_name"))
    of_files = {key: _for_each(options, key, [is_file(target) for target in targets]) for key in TARGET_OPTIONS}
    pairings = []
    for index, (column, target) in enumerate(zip(options.proxy, targets, strict=True)):
        found = None
        if is_file(target) or (isinstance(target, str) and target.lower() == AUTO):
            own = {key: values[index] for key, values in of_files.items() if values[index]}
            found = Target(target, encoding=options.encoding, decimal=options.decimal, **own)
        elif not isinstance(target, str) or is_published(target):
            found = target_for(target, names[index] or column)
        lacks_target = isinstance(target, str) and not target
        pairings.append(ProxyRequest(column, names[index], found, SIGNS[signs[index] or "auto"], lacks_target))
    return pairings


def _is_for_ties(options: ReadOptions, key: str) -> bool:
    return key in TARGET_OPTIONS and is_file(options.tie_target)


def _for_each(options: ReadOptions, key: str, takers: Sequence[bool] | None = None) -> list[Any]:
    """One value of the option `key` for each proxy ("" if unset). `takers` marks the proxies whose target is a file."""
    given, count = getattr(options, key), len(options.proxy)
    if takers is not None and any(given) and not any(takers) and not _is_for_ties(options, key):
        raise InputError(f"{option(key)} is for a target that is a file, and {option('target')} gives none.")
    if len(given) in (0, 1, count):
        return list(given) if len(given) == count else [given[0] if given else ""] * count
    if takers is not None and len(given) == sum(takers):
        values = iter(given)
        return [next(values) if takes else "" for takes in takers]
    raise InputError(
        f"{option(key)} is given {len(given)} times, but {option('proxy')} names {listed(options.proxy)}. "
        "Give it once for all, or once for each in the same order."
    )


def with_proxies(
    pieces: Sequence[CorePiece], pairings: Sequence[ProxyRequest], columns: dict[str, str]
) -> Iterator[CorePiece]:
    """Yield the partial cores with their proxies named and given targets. Fills `columns`: {proxy's name: column}."""
    headers = {
        each.column: {piece.proxies[each.column].name for piece in pieces if each.column in piece.proxies}
        for each in pairings
    }
    for piece in pieces:
        proxies, notes = list(piece.core.proxies), list(piece.notes)
        for each in (each for each in pairings if each.column in piece.proxies):
            table = piece.proxies[each.column]
            # Cores are stacked by the proxy's name, so headers that differ in their spelling or unit get one.
            name = each.column if len(headers[each.column]) > 1 and not is_position(each.column) else table.name
            if each.target is not None and sum(other.column == each.column for other in pairings) > 1:
                name = f"{name} on {each.target.name}"
            name = each.name or name
            columns[name] = each.column
            proxies.append(Proxy(name, table.depth, table.value, each.target, each.sign, origin=table.origin.tolist()))
            if each.lacks_target:
                message = (
                    f"The proxy {name!r} has no target, so it dates nothing unless it is stacked. Give a name or a "
                    f"file with {option('target')}, or {NO_TARGET!r} to carry it along only."
                )
                notes.append(LacksTarget(message, piece.core.name))
        yield dataclasses.replace(piece, core=dataclasses.replace(piece.core, proxies=proxies), notes=tuple(notes))


def tie_target(options: ReadOptions) -> Target | None:
    """The target that the option `tie_target` gives, or None for "auto". A proxy's target file is read as for it."""
    given = options.tie_target
    if not is_file(given):
        return None if given is None or (isinstance(given, str) and given.lower() == AUTO) else target_for(given)
    for index, each in enumerate(options.target):
        if options.proxy and is_file(each) and _resolved(each) == _resolved(given):
            return pair(options)[index].target
    own = {key: values[0] for key in TARGET_OPTIONS if len(values := getattr(options, key)) == 1 and values[0]}
    return Target(given, encoding=options.encoding, decimal=options.decimal, **own)


def with_ties(pieces: Sequence[CorePiece], options: ReadOptions) -> Iterator[CorePiece]:
    """Yield the partial cores with their ties, on the target that `tie_target` gives or else that their table names."""
    given = tie_target(options) if any(piece.ties for piece in pieces) else None
    for piece in pieces:
        if piece.ties is None:
            yield piece
            continue
        (table, names), where = piece.ties, f"{piece.core.name}: {piece.source}"
        known = {each.name: each for each in map(target_for, filter(is_published, names))}
        unknown = [name for name in names if not is_published(name)]
        if len(known) > 1:
            raise InputError(f"{where}: a core's ties must all have one target, but the table names {listed(known)}.")
        if given is not None and is_published(given.name) and known.keys() - {given.name}:
            raise InputError(f"{where}: its ties are on {listed(known)}, but {option('tie_target')} is {given.name}.")
        if given is None and unknown:
            raise InputError(
                f"{where}: its ties are on {listed(unknown)}, which is no published target. Give the name or the file "
                f"of a target on that time scale with {option('tie_target')}."
            )
        target, notes = given or next(iter(known.values()), None), piece.notes
        if given is not None and (others := [name for name in (*known, *unknown) if name != given.name]):
            message = f"{piece.source}: {listed(others)} is taken to be the time scale of {given.name}, as given."
            notes = (*notes, Note(message, piece.core.name, "warning" if known else "info"))
        ties = Ties(table.depth, table.age, table.error, target, origin=table.origin.tolist())
        yield dataclasses.replace(piece, core=piece.core.with_tables(ties=ties), notes=notes, ties=None)


def require_ties(cores: Sequence[Core], options: ReadOptions, where: str = "") -> None:
    """Refuse options that ask for ties if none of the `cores` has any. `where` starts the message."""
    if options.asks_for_ties() and not any(len(core.ties) for core in cores):
        asked = next(key for key in TIE_OPTIONS if key in options.given())
        raise InputError(
            f"{where}{option(asked)} is for ties, and no table calls its rows tie points. Name the column of their "
            f"ages with {option('tie_age')}."
        )


def in_order(core: Core, options: ReadOptions, columns: Mapping[str, str]) -> Core:
    """The core with its proxies sorted as `options.proxy` lists them, since the first sets the time scale.

    Proxies that the option does not list come first. `columns` gives each proxy's column, by its name.
    """
    ranks = {name: options.proxy.index(column) for name, column in columns.items() if column in options.proxy}
    return dataclasses.replace(core, proxies=sorted(core.proxies, key=lambda proxy: ranks.get(proxy.name, -1)))
