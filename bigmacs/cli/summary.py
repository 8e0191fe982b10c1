"""What was understood of the input, for people and for programs. Nothing here samples or fetches a stack."""

import dataclasses
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from bigmacs.checks.selection import select
from bigmacs.data.cores import TABLES, Core, ProxyTable, Table
from bigmacs.data.project import Project
from bigmacs.data.stacks import Stack
from bigmacs.data.targets import DatedRecord
from bigmacs.errors import InputError, Note
from bigmacs.runs.admission import admit, model_may_refuse, target_of
from bigmacs.settings import Settings, flatten, update

_SIGNS = {
    1: "+ (it rises with the target)",
    -1: "- (it falls as the target rises)",
    None: "auto (the evidence chooses)",
}


@dataclass(frozen=True)
class _Checked:
    """A core without the rows that were set aside, its notes, and why it was refused, if it was."""

    core: Core
    notes: list[Note]
    error: str | None = None


def _check(core: Core, project: Project, stack: Stack | None, settings: Settings) -> _Checked:
    """Put a core through what a run would. The rows that a run would not use are shown as they were read."""
    notes = [note for note in project.notes if note.core == core.name]
    try:
        kept = admit(core, stack, settings, notes)
        if model_may_refuse(kept, settings):
            # It needs torch, which takes seconds to import.
            from bigmacs.runs.preparation import make_signal

            make_signal(core, stack, settings, [])
    except InputError as error:
        return _Checked(core, notes, str(error))
    used, _ = select(core, settings)
    shown = dataclasses.replace(
        core,
        d18o=core.d18o[_not_set_aside(core.d18o, used.d18o, kept.d18o)],
        radiocarbon=core.radiocarbon[_not_set_aside(core.radiocarbon, used.radiocarbon, kept.radiocarbon)],
    )
    return _Checked(shown, notes)


def _not_set_aside(table: Table, used: Table, kept: Table) -> np.ndarray:
    def rows(each: Table) -> Iterator[tuple[Any, ...]]:
        return zip(*(column.tolist() for column in each.columns().values()), strict=True)

    aside = set(rows(used)) - set(rows(kept))
    return np.array([row not in aside for row in rows(table)], dtype=bool)


def _check_all(project: Project) -> list[_Checked]:
    settings = update(Settings(), project.settings)
    stack = target_of(project, None, settings, [], download=False)
    return [_check(core, project, stack, settings) for core in project.cores]


def _general_notes(project: Project) -> list[Note]:
    names = {core.name for core in project.cores}
    return [note for note in project.notes if note.core not in names]


def refusals(project: Project) -> dict[str, str]:
    """Why each core that cannot be dated is refused, by name. It is empty if all can be."""
    return {checked.core.name: checked.error for checked in _check_all(project) if checked.error}


def as_json(project: Project) -> dict[str, Any]:
    """Every table in m, kyr and ‰, with the settings, the notes and each core's `error`, or None."""
    cores = _check_all(project)
    return {
        "cores": [_core_json(checked) for checked in cores],
        "stack": project.stack.name if isinstance(project.stack, Stack) else project.stack,
        "settings": dict(project.settings),
        "notes": _notes_json(_general_notes(project)),
        "ok": not any(checked.error for checked in cores),
    }


def _core_json(checked: _Checked) -> dict[str, Any]:
    core = checked.core
    tables = {name: {key: column.tolist() for key, column in getattr(core, name).columns().items()} for name in TABLES}
    return {
        "name": core.name,
        **tables,
        "proxies": [_proxy_json(proxy) for proxy in core.proxies],
        "site": dataclasses.asdict(core.site),
        "settings": _own_settings(core),
        "notes": _notes_json(checked.notes),
        "error": checked.error,
    }


def _proxy_json(proxy: ProxyTable) -> dict[str, Any]:
    columns = {key: column.tolist() for key, column in proxy.columns().items()}
    return {"name": proxy.name, **columns, "sign": proxy.sign, "target": proxy.target and _target_json(proxy.target)}


def _target_json(target: DatedRecord) -> dict[str, Any]:
    error = target.age_error
    return {
        **{key: getattr(target, key) for key in ("name", "label", "error_kind", "citation", "remark")},
        "rows": len(target.age),
        "age_range": target.age[[0, -1]].tolist(),
        "age_error_range": None if error is None else [float(error.min()), float(error.max())],
    }


def _own_settings(core: Core) -> dict[str, Any]:
    return {key: value for key, value in flatten(core.settings).items() if value is not None}


def _notes_json(notes: Iterable[Note]) -> list[dict[str, str]]:
    return [{"level": note.level, "message": note.message} for note in notes]


def describe(project: Project) -> str:
    """Each core's counts and ranges, how its files were read, and anything suspicious."""
    cores = _check_all(project)
    general = _general_notes(project)
    lines = [line for checked in cores for line in (*_core_lines(checked), "")]
    if project.stack is not None:
        lines.append(f"Stack: {getattr(project.stack, 'name', project.stack)}")
    if project.settings:
        lines.append(f"Settings: {_assignments(project.settings.items())}")
    lines += _note_lines(general, "")
    warnings = sum(note.level == "warning" for note in [*general, *(note for each in cores for note in each.notes)])
    refused = [checked.core.name for checked in cores if checked.error]
    verdict = f"refused: {', '.join(refused)}" if refused else "none refused"
    lines.append(f"{_count(len(cores), 'core')}, {_count(warnings, 'warning')}, {verdict}.")
    # A name or a cell may hold control characters, which a terminal would obey.
    return "\n".join("".join(letter if letter.isprintable() else " " for letter in line) for line in lines)


def _core_lines(checked: _Checked) -> Iterator[str]:
    core = checked.core
    yield core.name
    for name in TABLES:
        if len(table := getattr(core, name)):
            yield f"  {'initial ages' if name == 'initial_ages' else table.label:<13}{_extent(table)}"
    for proxy in core.proxies:
        yield from _proxy_lines(proxy)
    if known := [(key, value) for key, value in dataclasses.asdict(core.site).items() if value is not None]:
        yield f"  {'site':<13}{_assignments(known)}"
    if own := _own_settings(core):
        yield f"  {'settings':<13}{_assignments(own.items())}"
    if checked.error:
        yield f"  REFUSED: {checked.error}"
    yield from _note_lines(checked.notes, "  ")


def _proxy_lines(proxy: ProxyTable) -> Iterator[str]:
    extent = f", {_span(proxy.depth, 'm')}, values {_span(proxy.value, '')}" if len(proxy) else ""
    yield f"  {'proxy':<13}{proxy.name}: {_count(len(proxy), 'row')}{extent}".rstrip()
    if (target := proxy.target) is None:
        yield f"    {'target':<11}none"
        return
    error = "it states no age error"
    if target.age_error is not None:
        error = f"1σ age error {_span(target.age_error, 'kyr')} ({target.error_kind})"
    parts = [target.label, _count(len(target.age), "row"), _span(target.age, "ka"), error]
    yield f"    {'target':<11}{target.name}: {', '.join(filter(None, parts))}"
    if target.remark:
        yield f"    {'':<11}{target.remark}"
    yield f"    {'sign':<11}{_SIGNS[proxy.sign]}"


def _extent(table: Table) -> str:
    columns = table.columns()
    parts = [_count(len(table), "row"), _span(table.depth, "m")]
    ages = "14C kyr" if "curve" in columns else "ka"
    for key, label, unit in (("value", "", "‰"), ("age", "", ages), ("length", "", "kyr"), ("reservoir", "ΔR ", "kyr")):
        if key in columns:
            parts.append(label + _span(columns[key], unit))
    parts += [
        f"{key.replace('_', ' ')} {_span(columns[key], 'm')}"
        for key in ("thickness", "depth_error")
        if np.any(columns.get(key, 0))
    ]
    parts += [" and ".join(np.unique(columns[key])) for key in ("curve", "kind") if key in columns]
    return ", ".join(parts)


def _span(values: np.ndarray, unit: str) -> str:
    low, high = (f"{round(value, 4):g}" for value in (values.min(), values.max()))
    return f"{low} {unit}" if low == high else f"{low} to {high} {unit}"


def _count(number: int, noun: str) -> str:
    return f"{number} {noun}{'' if number == 1 else 's'}"


def _assignments(settings: Iterable[tuple[str, Any]]) -> str:
    return ", ".join(f"{key}={value}" for key, value in settings)


def _note_lines(notes: Iterable[Note], indent: str) -> Iterator[str]:
    for note in sorted(notes, key=lambda note: note.level != "warning"):
        yield f"{indent}{'WARNING' if note.level == 'warning' else 'note'}: {note.message}"
