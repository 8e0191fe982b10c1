"""The TOML project file, which lists cores with their files, reading options and settings."""

import dataclasses
import functools
import tomllib
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from bigmacs.checks import PRIORS_NAMES
from bigmacs.cores import Core, Project
from bigmacs.data import Stack
from bigmacs.data.downloads import STACK_NAMES
from bigmacs.errors import InputError, Note
from bigmacs.evidence import KINDS, Boundaries, Depths, Radiocarbon, Table
from bigmacs.reading.columns.vocabulary import curve_named, kind_named
from bigmacs.reading.evidence.boundaries import typed_depth
from bigmacs.reading.evidence.cores import CorePiece
from bigmacs.reading.formats import limits, read_lines
from bigmacs.reading.joining import join
from bigmacs.reading.matlab.run_folder import DEFAULT_STACK
from bigmacs.reading.options import PROXY_OPTIONS, TARGET_OPTIONS, TIE_OPTIONS, ReadOptions, listed, nearest, option
from bigmacs.reading.pairing import in_order, is_file, require_ties, tie_target
from bigmacs.reading.proxies import Ties
from bigmacs.reading.references.stacks_and_curves import load_stack
from bigmacs.reading.sites import at_site
from bigmacs.settings import Settings, flatten, update

InputReader = Callable[[Sequence[Path], ReadOptions, dict[str, str] | None], Project]

# The keys of a row that is written in the file itself, by kind of evidence, with their defaults. None has no default.
_SPREAD = {"thickness_m": 0, "depth_error_m": 0}
_CALIBRATION = {"delta_r_kyr": 0, "delta_r_error_kyr": 0, "curve": None}
_ACTIVITIES = {"f14c": "F14C", "pmc": "pMC"}
_ROW_KEYS: dict[str, dict[str, Any]] = {
    "radiocarbon": dict.fromkeys(("depth_m", "age_kyr", "error_kyr")) | _CALIBRATION | _SPREAD,
    "ages": {"depth_m": None, "age_kyr": None, "error_kyr": None, "kind": "gaussian"} | _SPREAD,
    "ties": dict.fromkeys(("depth_m", "age_kyr", "error_kyr")),
    "hiatuses": dict.fromkeys(("depth_m", "length_kyr", "error_kyr")),
    "slumps": dict.fromkeys(("top_m", "bottom_m")),
}
# A key is its column's name with a unit, except for these.
_COLUMNS = {"top_m": "depth", "delta_r_kyr": "reservoir", "delta_r_error_kyr": "reservoir_error"}
_COLUMNS |= dict.fromkeys(_ACTIVITIES, "value") | {f"{key}_error": "error" for key in _ACTIVITIES}
_OPTIONS = tuple(field.name for field in dataclasses.fields(ReadOptions))
_CORE_KEYS = ("files", "settings", "extra_depths_m", "boundaries", "proxies")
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
    """The settings with the path of a priors file, under `key`, made absolute: it is opened later from elsewhere."""
    if not isinstance(settings, dict) or settings.get(key) in (None, *PRIORS_NAMES):
        return settings
    return settings | {key: str(_path(folder, settings[key], f"{where}, {key}").resolve())}


def _stack(value: Any, path: Path, options: ReadOptions, notes: list[Note]) -> Stack | str | None:
    names = {name.lower(): name for name in (*STACK_NAMES, DEFAULT_STACK)}
    if value is None or str(value).lower() in names:
        return value and names[value.lower()]
    if not (file := _path(path.parent, value, path.name)).is_file():
        raise InputError(f"{path.name}: the stack {value!r} is no file, and none of {', '.join(STACK_NAMES)}.")
    return load_stack(file, dataclasses.replace(options, age_unit=None), notes)


def _path(folder: Path, value: Any, where: str) -> Path:
    if not isinstance(value, str) or not value.strip() or "\0" in value:
        raise InputError(f"{where}: a path must be text, not {value!r}.")
    return folder / Path(value.replace("\\", "/")).expanduser()


def _target(value: Any, folder: Path, where: str) -> str | Path:
    return value if isinstance(value, str) and not is_file(value) else _path(folder, value, where)


def _options(table: Mapping[str, Any], base: ReadOptions, folder: Path, where: str) -> ReadOptions:
    changes = {key: value for key, value in table.items() if key in _OPTIONS}
    if "proxies" in table:
        changes = _with_proxies(_as_list(table["proxies"]), changes, base, where)
    if "target" in changes:
        changes["target"] = [_target(each, folder, f"{where}, target") for each in _as_list(changes["target"])]
    if "tie_target" in changes:
        changes["tie_target"] = _target(changes["tie_target"], folder, f"{where}, tie_target")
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
    """The options in `changes`, plus a list for each key in the `rows` of `proxies`. `changes` fills their gaps."""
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


def _entry(entry: Any, where: str, folder: Path, base: ReadOptions, read: InputReader) -> list[CorePiece]:
    """Read one [[cores]] entry: one core if the entry has a name, else as many cores as its files hold."""
    _require_keys(entry, (*_CORE_KEYS, *_row_kinds(), *_OPTIONS), where)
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
        batches = [(paths, chosen if chosen.proxy else _without_proxies(chosen)) for paths, chosen in batches]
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
    if inherited and (absent := listed(column for column in options.proxy if column not in found.values())):
        raise InputError(f"{where}: none of its files has values in a column {absent}, which {option('proxy')} names.")
    names = {piece.core.name for piece in pieces} or set(filter(None, [options.name]))
    inline = _inline_tables(entry, own, folder, where)
    if not names or (inline and len(names) > 1):
        raise InputError(f"{where} needs a `name`, to say which core it is about.")
    if inline or not pieces:
        pieces.append(CorePiece(Core(names.pop()).with_tables(**inline), where))
    cores, joined = join(pieces, pool=options.name is not None)
    for table in (entry, *(each for each in _as_list(entry.get("files", [])) if isinstance(each, dict))):
        require_ties(cores, ReadOptions().updated({key: table.get(key) for key in TIE_OPTIONS}), f"{where}: ")
    settings = _with_priors(entry.get("settings", {}), "priors", folder, where)
    cores = tuple(at_site(in_order(core, options, found), options, joined) for core in cores)
    cores = tuple(dataclasses.replace(core, settings=_updated(core.settings, settings, where)) for core in cores)
    return [CorePiece(core, where, (*notes, *joined) if core is cores[0] else ()) for core in cores]


def _without_proxies(chosen: ReadOptions) -> ReadOptions:
    """The options less those for proxies. Some of those also say how to read the ties' target, so it is read first."""
    target = tie_target(chosen) if is_file(chosen.tie_target) else None
    return chosen.without_proxies().updated({"tie_target": target})


def _row_kinds() -> dict[str, str]:
    """The kinds of evidence whose rows can be typed into a project file's [[cores]] entry, by their key there."""
    built_in = {field.name for field in dataclasses.fields(Core)}
    kinds = [kind for kind in KINDS if kind in _ROW_KEYS or kind not in built_in]
    return {"radiocarbon_dates" if kind == "radiocarbon" else kind: kind for kind in kinds}


def _inline_tables(entry: Mapping[str, Any], options: ReadOptions, folder: Path, where: str) -> dict[str, Table]:
    """The tables that a [[cores]] entry writes out itself, by kind of evidence. All their depths are in m."""
    tables: dict[str, Table] = {}
    of_ties = functools.partial(_one_tie, options, folder)
    for key, kind in _row_kinds().items():
        if written := _as_list(entry.get(key, [])):
            build = of_ties if kind == "ties" else functools.partial(_one_row, kind)
            first, *rest = (build(row, f"{where}, {key} row {n}") for n, row in enumerate(written, 1))
            tables[kind] = sum(rest, first)
    if depths := _as_list(entry.get("extra_depths_m", [])):
        origin = f"{where}, extra_depths_m"
        tables["extra_depths"] = Depths([_number(depth, origin) for depth in depths], origin=[origin] * len(depths))
    if written := [*_as_list(entry.get("boundaries", [])), *options.boundary]:
        origins = [f"{where}, boundaries row {number}" for number in range(1, len(written) + 1)]
        depths = [
            _one_row("boundaries", each, origin).depth.item() if isinstance(each, dict) else typed_depth(each, origin)
            for each, origin in zip(written, origins, strict=True)
        ]
        tables["boundaries"] = Boundaries(depths, origin=origins)
    return tables


def _one_tie(options: ReadOptions, folder: Path, row: Any, where: str) -> Table:
    """A one-row table of ties, on the row's `target` or else on the `tie_target` in its core's `options`."""
    _require_keys(row, (*_ROW_KEYS["ties"], "target", *TARGET_OPTIONS), where)
    columns: Any = _one_row("ties", {key: row[key] for key in _ROW_KEYS["ties"] if key in row}, where).columns()
    changes = {key: row[key] for key in TARGET_OPTIONS if key in row}
    own = {"tie_target": row["target"]} if "target" in row else {}
    chosen = _options(changes | own, options.without_proxies() if changes else options, folder, where)
    if changes and not is_file(chosen.tie_target):
        raise InputError(f"{where}: `{min(changes)}` is for a target that is a file.")
    try:
        return Ties(**columns, target=tie_target(chosen))
    except InputError as error:
        raise InputError(f"{where}: {error}") from None


def _one_row(kind: str, row: Any, where: str) -> Table:
    """A one-row table of a `kind` of evidence. Unless `_ROW_KEYS` has the kind, keys are `depth_m` and column names."""
    build: Callable[..., Table] = KINDS[kind].table
    empty = build().columns()
    declared = [field for field in dataclasses.fields(KINDS[kind].table) if field.name not in ("depth", "origin")]
    defaults = _ROW_KEYS.get(kind) or {"depth_m": None} | {field.name: field.default for field in declared}
    written = [key.lower() for key in row] if kind == "radiocarbon" and isinstance(row, dict) else []
    if activity := next((key for key in written if key in _ACTIVITIES), None):
        defaults = dict.fromkeys(("depth_m", activity, f"{activity}_error")) | _CALIBRATION | _SPREAD
        build = functools.partial(Radiocarbon.from_f14c, unit=_ACTIVITIES[activity])
    _require_keys(row, list(defaults), where)
    values = {**defaults, **row}
    if kind == "ages":
        values["kind"] = kind_named(str(values["kind"])) or str(values["kind"])
        if values["kind"] in ("older_than", "younger_than") and values["error_kyr"] is None:
            values["error_kyr"] = 0
    if absent := [key for key, value in values.items() if value is None or value is dataclasses.MISSING]:
        raise InputError(f"{where} needs {listed(absent)}.")
    if kind == "radiocarbon":
        values["curve"] = curve_named(str(values["curve"])) or str(values["curve"])
    columns = {}
    for key, value in values.items():
        name = key if key in empty else _COLUMNS.get(key) or key.rpartition("_")[0]
        columns[name] = [value if key in empty and empty[key].dtype.kind == "U" else _number(value, f"{where}, {key}")]
    return build(**columns, origin=[where])


def _number(value: Any, where: str) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float) or not abs(value) < 1e300:
        raise InputError(f"{where}: {value!r} is not a number.")
    return float(value)
