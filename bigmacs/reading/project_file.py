"""The TOML project file, which lists cores with their files, reading options and settings."""

import dataclasses
import functools
import tomllib
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from bigmacs.checks import PRIORS_NAMES
from bigmacs.data.cores import Ages, Boundaries, Core, Depths, Hiatuses, Radiocarbon, Slumps, Table
from bigmacs.data.downloads import STACK_NAMES
from bigmacs.data.project import Project
from bigmacs.data.stacks import Stack
from bigmacs.errors import InputError, Note
from bigmacs.reading.columns.vocabulary import curve_named, kind_named
from bigmacs.reading.evidence.boundaries import typed_depth
from bigmacs.reading.evidence.cores import CorePiece
from bigmacs.reading.formats import limits
from bigmacs.reading.formats.text import read_lines
from bigmacs.reading.joining import join
from bigmacs.reading.matlab.run_folder import DEFAULT_STACK
from bigmacs.reading.options import PROXY_OPTIONS, ReadOptions, listed, nearest, option
from bigmacs.reading.pairing import in_order, is_file
from bigmacs.reading.references.stacks_and_curves import stack_with_notes
from bigmacs.reading.sites import at_site
from bigmacs.settings import Settings, flatten, update

InputReader = Callable[[Sequence[Path], ReadOptions, dict[str, str] | None], Project]

# Rows written in the file itself. The keys carry their units; those with a value here may be left out.
_SPREAD = {"thickness_m": 0, "depth_error_m": 0}
_CALIBRATION = {"delta_r_kyr": 0, "delta_r_error_kyr": 0, "curve": None}
_ACTIVITIES = {"f14c": "F14C", "pmc": "pMC"}
_INLINE: dict[str, tuple[Callable[..., Table], dict[str, Any]]] = {
    "radiocarbon_dates": (Radiocarbon, dict.fromkeys(("depth_m", "age_kyr", "error_kyr")) | _CALIBRATION | _SPREAD),
    "ages": (Ages, {"depth_m": None, "age_kyr": None, "error_kyr": None, "kind": "gaussian"} | _SPREAD),
    "hiatuses": (Hiatuses, dict.fromkeys(("depth_m", "length_kyr", "error_kyr"))),
    "slumps": (Slumps, dict.fromkeys(("top_m", "bottom_m"))),
}
_KEYWORDS = {
    "delta_r_kyr": "reservoir",
    "delta_r_error_kyr": "reservoir_error",
    "curve": "curve",
    "thickness_m": "thickness",
    "depth_error_m": "depth_error",
}
_OPTIONS = tuple(field.name for field in dataclasses.fields(ReadOptions))
_CORE_KEYS = ("files", "settings", "extra_depths_m", "boundaries", "proxies", *_INLINE)
# The option that each key of a row of `proxies` stands for.
_PROXY_KEYS = {{"proxy": "column", "proxy_name": "name"}.get(key, key): key for key in PROXY_OPTIONS}


def read_project_file(path: Path, options: ReadOptions, read: InputReader) -> Project:
    """Read a TOML project file, and with `read` the data files that it lists. Its own options outrank `options`."""
    try:
        document = tomllib.loads("\n".join(read_lines(path, options.encoding)))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{path.name} is not valid TOML: {error}. Write paths with / or in 'single quotes'.") from None
    _require_keys(document, ("cores", "stack", "settings"), path.name)
    entries = document.get("cores")
    if not isinstance(entries, list) or not entries:
        raise InputError(f"{path.name} lists no cores. Start each with a line [[cores]].")
    limits.require_at_most(len(entries), limits.MAX_CORES, "cores", path.name)
    shared = dataclasses.replace(options, name=None, core=(), boundary=())
    pieces: list[CorePiece] = []
    for number, entry in enumerate(entries, 1):
        pieces += _entry(entry, f"{path.name}, core {number}", path.parent, shared, read)
    names = [piece.core.name for piece in pieces]
    if twice := sorted({name for name in names if names.count(name) > 1}):
        raise InputError(f"{path.name} lists {listed(twice)} twice. Put all of a core's files under one [[cores]].")
    cores, notes = join(pieces, pool=False)
    stack = _stack(document.get("stack"), path, shared, notes)
    settings = _with_priors(_settings(document.get("settings", {}), path.name), "core.priors", path.parent, path.name)
    return Project(cores, stack, settings, tuple(notes))


def _require_keys(table: Any, known: Sequence[str], where: str) -> None:
    if not isinstance(table, dict):
        raise InputError(f"{where} must be a table of keys and values, not {table!r}.")
    for key in table:
        if key not in known:
            raise InputError(f"{where}: there is no key {key!r}. Did you mean {nearest(key.lower(), known)!r}?")


def _as_list(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _updated(group: Any, changes: Any, where: str) -> Any:
    if not isinstance(changes, dict):
        raise InputError(f"{where}: settings must be a table of keys and values.")
    try:
        return update(group, changes)
    except InputError as error:
        raise InputError(f"{where}: {error}") from None


def _settings(table: Any, where: str) -> dict[str, Any]:
    checked = flatten(_updated(Settings(), table, where))
    keys = [f"{key}.{leaf}" for key, group in table.items() if isinstance(group, dict) for leaf in group]
    return {key: checked[key] for key in [*table, *keys] if key in checked}


def _with_priors(settings: Any, key: str, folder: Path, where: str) -> Any:
    """The settings with the priors file under `key` as an absolute path, as it is opened later from elsewhere."""
    if not isinstance(settings, dict) or settings.get(key) in (None, *PRIORS_NAMES):
        return settings
    return settings | {key: str(_path(folder, settings[key], f"{where}, {key}").resolve())}


def _stack(value: Any, path: Path, options: ReadOptions, notes: list[Note]) -> Stack | str | None:
    names = {name.lower(): name for name in (*STACK_NAMES, DEFAULT_STACK)}
    if value is None or str(value).lower() in names:
        return value and names[value.lower()]
    if not (file := _path(path.parent, value, path.name)).is_file():
        raise InputError(f"{path.name}: the stack {value!r} is no file, and none of {', '.join(STACK_NAMES)}.")
    stack, remarks = stack_with_notes(file, dataclasses.replace(options, age_unit=None))
    notes += remarks
    return stack


def _path(folder: Path, value: Any, where: str) -> Path:
    if not isinstance(value, str) or not value.strip() or "\0" in value:
        raise InputError(f"{where}: a path must be text, not {value!r}.")
    return folder / Path(value.replace("\\", "/")).expanduser()


def _options(table: Mapping[str, Any], base: ReadOptions, folder: Path, where: str) -> ReadOptions:
    changes = {key: value for key, value in table.items() if key in _OPTIONS}
    if "proxies" in table:
        changes = _with_proxies(_as_list(table["proxies"]), changes, base, where)
    if "target" in changes:
        changes["target"] = [_target(each, folder, where) for each in _as_list(changes["target"])]
    if "proxy" in changes and base.proxy:
        # The names, targets and signs that went with other columns do not go with these.
        base = base.without_proxies()
    if "curve" in changes and not curve_named(str(changes["curve"])):
        file = _path(folder, changes["curve"], where)
        changes["curve"] = file if file.is_file() else changes["curve"]
    try:
        return base.updated(changes)
    except InputError as error:
        raise InputError(f"{where}: {error}") from None


def _with_proxies(rows: Sequence[Any], changes: dict[str, Any], base: ReadOptions, where: str) -> dict[str, Any]:
    """`changes` plus the rows of `proxies`, turned into one list per option. A key beside the rows is a default."""
    if "proxy" in changes:
        raise InputError(f"{where}: give `proxy` or `proxies`, not both.")
    for number, row in enumerate(rows, 1):
        _require_keys(row, list(_PROXY_KEYS), f"{where}, proxies row {number}")
        if "column" not in row:
            raise InputError(f"{where}, proxies row {number} needs 'column'.")
    lists = {}
    for key, name in _PROXY_KEYS.items():
        if any(key in row for row in rows):
            shared = _as_list(changes.get(name, [] if base.proxy else list(getattr(base, name))))
            if len(shared) > 1:
                raise InputError(f"{where}: beside `proxies`, `{name}` takes one value. Give the others in their rows.")
            lists[name] = [row.get(key, next(iter(shared), "auto" if key == "sign" else "")) for row in rows]
    return changes | lists


def _target(value: Any, folder: Path, where: str) -> Any:
    """A `target` value with a file's path resolved against `folder`. A published name is returned unchanged."""
    return value if isinstance(value, str) and not is_file(value) else _path(folder, value, f"{where}, target")


def _entry(entry: Any, where: str, folder: Path, base: ReadOptions, read: InputReader) -> list[CorePiece]:
    """Read one [[cores]] entry into pieces: one core if the entry has a name, else as many as its files hold."""
    _require_keys(entry, (*_CORE_KEYS, *_OPTIONS), where)
    own = _options(entry, base, folder, where)
    # Its boundaries are the core's, and would be repeated if each of its files took them.
    options = dataclasses.replace(own, boundary=())
    batches: list[tuple[list[Path], ReadOptions]] = [([], options)]
    for file in _as_list(entry.get("files", [])):
        if isinstance(file, dict):
            _require_keys(file, ("path", "proxies", *_OPTIONS), where)
            batches.append(([_path(folder, file.get("path"), where)], _options(file, options, folder, where)))
        else:
            batches[0][0].append(_path(folder, file, where))
    pieces: list[CorePiece] = []
    notes: list[Note] = []
    batches = [batch for batch in batches if batch[0]]
    if any(chosen.proxy for _, chosen in batches):
        # The core's target or sign may be for a proxy that only one of its files names.
        batches = [(paths, chosen if chosen.proxy else chosen.without_proxies()) for paths, chosen in batches]
    # The core's proxies may lie in any of its files.
    found: dict[str, str] = {}
    for paths, chosen in batches:
        if any(path.suffix.lower() == ".toml" for path in paths):
            raise InputError(f"{where}: a project file cannot list another.")
        project = read(paths, chosen, found if len(batches) > 1 and chosen.proxy == options.proxy else None)
        pieces += [CorePiece(core, "; ".join(path.name for path in paths)) for core in project.cores]
        notes += project.notes
        if project.settings or project.stack:
            notes.append(Note(f"{where}: of a run folder, only the cores are read; not its stack or its settings."))
    inherited = not batches or (len(batches) > 1 and any(chosen.proxy == options.proxy for _, chosen in batches))
    if inherited and (absent := [column for column in options.proxy if column not in found.values()]):
        raise InputError(
            f"{where}: none of its files has values in a column {listed(absent)}, which {option('proxy')} names."
        )
    names = {piece.core.name for piece in pieces} or set(filter(None, [options.name]))
    inline = _inline(entry, where)
    if len(boundaries := _boundaries([*_as_list(entry.get("boundaries", [])), *own.boundary], where)):
        inline["boundaries"] = boundaries
    if not names or (inline and len(names) > 1):
        raise InputError(f"{where} needs a `name`, to say which core it is about.")
    if inline or not pieces:
        pieces.append(CorePiece(Core(names.pop(), **inline), where))
    cores, joined = join(pieces, pool=options.name is not None)
    settings = _with_priors(entry.get("settings", {}), "priors", folder, where)
    cores = tuple(at_site(in_order(core, options, found), options, joined) for core in cores)
    cores = tuple(dataclasses.replace(core, settings=_updated(core.settings, settings, where)) for core in cores)
    return [CorePiece(core, where, (*notes, *joined) if core is cores[0] else ()) for core in cores]


def _inline(entry: Mapping[str, Any], where: str) -> dict[str, Any]:
    parts: dict[str, Any] = {}
    for key, (table, defaults) in _INLINE.items():
        if written := _as_list(entry.get(key, [])):
            rows = [_one_row(table, row, defaults, f"{where}, {key} row {n}") for n, row in enumerate(written, 1)]
            parts[key.removesuffix("_dates")] = sum(rows[1:], rows[0])
    if depths := _as_list(entry.get("extra_depths_m", [])):
        origins = [f"{where}, extra_depths_m"] * len(depths)
        parts["extra_depths"] = Depths([_number(depth, origins[0]) for depth in depths], origin=origins)
    return parts


def _one_row(table: Callable[..., Table], row: Any, defaults: Mapping[str, Any], where: str) -> Table:
    """A row as a table. A date may give `f14c` or `pmc` and its error, in place of its age and error."""
    if (
        table is Radiocarbon
        and isinstance(row, dict)
        and (key := next((each.lower() for each in row if each.lower() in _ACTIVITIES), None))
    ):
        defaults = dict.fromkeys(("depth_m", key, f"{key}_error")) | _CALIBRATION | _SPREAD
        table = functools.partial(Radiocarbon.from_f14c, unit=_ACTIVITIES[key])
    values = dict(zip(defaults, _row(row, defaults, where), strict=True))
    named = {name: [values.pop(key)] for key, name in _KEYWORDS.items() if key in values}
    return table(*([value] for value in values.values()), origin=[where], **named)


def _boundaries(written: Sequence[Any], where: str) -> Boundaries:
    """Each is a depth, in m as all are here, or a row like those of the other tables."""
    origins = [f"{where}, boundaries row {number}" for number in range(1, len(written) + 1)]
    depths = [
        _row(each, {"depth_m": None}, origin)[0] if isinstance(each, dict) else typed_depth(each, origin)
        for each, origin in zip(written, origins, strict=True)
    ]
    return Boundaries(depths, origin=origins)


def _row(row: Any, defaults: Mapping[str, Any], where: str) -> list[Any]:
    _require_keys(row, list(defaults), where)
    values = {**defaults, **row}
    if "kind" in values:
        values["kind"] = kind_named(str(values["kind"])) or str(values["kind"])
        if values["kind"] in ("older_than", "younger_than") and values["error_kyr"] is None:
            values["error_kyr"] = 0
    if absent := [key for key, value in values.items() if value is None]:
        raise InputError(f"{where} needs {listed(absent)}.")
    if "curve" in values:
        values["curve"] = curve_named(str(values["curve"])) or str(values["curve"])
    return [value if key in ("kind", "curve") else _number(value, f"{where}, {key}") for key, value in values.items()]


def _number(value: Any, where: str) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float) or not abs(value) < 1e300:
        raise InputError(f"{where}: {value!r} is not a number.")
    return float(value)
