"""Pair each proxy column that the options name with its name, target and sign, and attach it to its core."""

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
from bigmacs.reading.options import PROXY_OPTIONS, SIGNS, TARGET_OPTIONS, ReadOptions, listed, option
from bigmacs.reading.proxies import Proxy, Target, target_for

NO_TARGET = "none"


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
    """Whether a value of the `target` option is a file's path, rather than a published name, "none" or an object."""
    if isinstance(target, str):
        return not is_published(target) and target.lower() not in ("", NO_TARGET)
    return isinstance(target, os.PathLike)


def target_files(options: ReadOptions) -> set[Path]:
    return {Path(os.path.expanduser(target)).resolve() for target in options.target if is_file(target)}


def pair(options: ReadOptions) -> list[ProxyRequest]:
    """One request for each column in `options.proxy`. Other proxy options give one value for all, or one each."""
    if not options.proxy:
        if idle := [key for key in PROXY_OPTIONS if getattr(options, key)]:
            raise InputError(f"{option(idle[0])} is for a proxy. Name its column with {option('proxy')}.")
        return []
    targets, signs, names = (_for_each(options, key) for key in ("target", "sign", "proxy_name"))
    of_files = {key: _for_each(options, key, [is_file(target) for target in targets]) for key in TARGET_OPTIONS}
    pairings = []
    for index, (column, target) in enumerate(zip(options.proxy, targets, strict=True)):
        found = None
        if is_file(target):
            own = {key: values[index] for key, values in of_files.items() if values[index]}
            found = Target(target, encoding=options.encoding, decimal=options.decimal, **own)
        elif not isinstance(target, str) or is_published(target):
            found = target_for(target, names[index] or column)
        lacks_target = isinstance(target, str) and not target
        pairings.append(ProxyRequest(column, names[index], found, SIGNS[signs[index] or "auto"], lacks_target))
    return pairings


def _for_each(options: ReadOptions, key: str, takers: Sequence[bool] | None = None) -> list[Any]:
    """One value of the option `key` for each proxy ("" if unset). `takers` marks the proxies whose target is a file."""
    given, count = getattr(options, key), len(options.proxy)
    if takers is not None and any(given) and not any(takers):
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


def in_order(core: Core, options: ReadOptions, columns: Mapping[str, str]) -> Core:
    """The core with its proxies sorted as `options.proxy` lists them, since the first sets the time scale.

    Proxies that the option does not list come first. `columns` gives each proxy's column, by its name.
    """
    ranks = {name: options.proxy.index(column) for name, column in columns.items() if column in options.proxy}
    return dataclasses.replace(core, proxies=sorted(core.proxies, key=lambda proxy: ranks.get(proxy.name, -1)))
