"""From what a user passes to signals that are ready to align. All input is checked here, before any long work."""

import dataclasses
import math
import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from bigmacs.checks import screen
from bigmacs.checks.selection import select
from bigmacs.data.cores import Boundaries, Core, Table
from bigmacs.data.stacks import Stack
from bigmacs.errors import InputError, Note
from bigmacs.model import depth_axis
from bigmacs.model.continuous.signal import ContinuousSignal
from bigmacs.model.likelihoods import target_profile
from bigmacs.model.published.signal import RegimeSignal
from bigmacs.model.published.starts import make_starts
from bigmacs.model.signal import CoreSignal, span_of
from bigmacs.reading import ReadOptions, read
from bigmacs.reading.columns.stacks_and_curves import stack_with_notes
from bigmacs.runs.devices import check_device
from bigmacs.runs.outcomes import Result, load
from bigmacs.settings import Settings, flatten, update
from sagpr.samplers.windows import ImpossibleAlignmentError

StackLike = Stack | Result | str | os.PathLike[str]
SettingsLike = Settings | Mapping[str, Any]
DEFAULT_STACK = "LR04"
# Seconds per position for one alignment, roughly; it only decides whether starting processes is worth it.
_SECONDS_PER_POSITION = 0.003


@dataclass(frozen=True)
class Job:
    """Checked input: the cores as given, a signal for each that can be dated, and why the others cannot."""

    inputs: tuple[Core, ...]
    signals: list[CoreSignal]
    failures: dict[str, str]
    stack: Stack | None
    settings: Settings
    notes: list[Note]

    @property
    def seconds(self) -> float:
        """Roughly how long aligning every core takes in one process; 0 for one core, which cannot be shared out."""
        return _SECONDS_PER_POSITION * sum(len(s.positions) + 50 for s in self.signals) * (len(self.signals) > 1)


def prepare(
    inputs: Any,
    stack: StackLike | None,
    model: str | None,
    seed: int | None,
    settings: SettingsLike | None,
    keep_dates: bool = False,
) -> Job:
    """Read and check everything. Arguments outrank `settings`, which outrank what the input's own files say.

    With `keep_dates` the signals hold the radiocarbon even if the settings say to date by δ18O alone.
    """
    project = read(inputs)
    if isinstance(settings, Settings):
        defaults = flatten(Settings())
        settings = {key: value for key, value in flatten(settings).items() if value != defaults[key]}
    direct = {key: value for key, value in (("model.name", model), ("seed", seed)) if value is not None}
    chosen = update(update(update(Settings(), project.settings), settings or {}), direct)
    check_device(chosen.device)
    notes = list(project.notes)
    if chosen.model.name == "continuous":
        notes += _without_effect(chosen)

    target = None
    if chosen.proxies != "radiocarbon" and any(len(core.d18o) for core in project.cores):
        if stack is None and project.stack is None:
            notes.append(
                Note(f"No stack was named, so the δ18O is aligned to {DEFAULT_STACK}. A regional one may fit better.")
            )
        target = _resolve(stack if stack is not None else project.stack or DEFAULT_STACK, notes).between(
            chosen.stack_min, chosen.stack_max
        )

    signals, failures = [], {}
    used = update(chosen, {"proxies": "both"}) if keep_dates and chosen.proxies == "d18o" else chosen
    for core in project.cores:
        try:
            signals.append(make_signal(core, target, used, notes))
        except InputError as error:
            failures[core.name] = str(error)
    if not signals:
        raise InputError("\n".join(failures.values()) or "There are no cores to date.")
    return Job(project.cores, signals, failures, target, chosen, notes)


def _without_effect(settings: Settings) -> Iterator[Note]:
    """A note of each setting that was changed, and that the continuous model has no use for."""
    if settings.model.regime_matrix or settings.model.learn_regimes:
        yield Note("The regime matrix and its learning have no effect on the continuous model; choose matlab or paper.")
    if settings.core.shared_delta_r and (settings.model.radiocarbon_a or settings.model.radiocarbon_b):
        yield Note("With a Student-t for the dates their errors are independent, so core.shared_delta_r has no effect.")
    if settings.sampler.smoother == "particle":
        yield Note("The continuous model is always smoothed on a lattice. For particles, choose matlab or paper.")
    given, defaults = flatten(settings), flatten(Settings())
    for key in ("sampler.tolerance", "loop.iterations"):
        if given[key] != defaults[key]:
            yield Note(f"{key} has no effect on the continuous model, which needs no EM.", level="info")


def make_signal(core: Core, stack: Stack | None, settings: Settings, notes: list[Note]) -> CoreSignal:
    """One core's signal. What was set aside or assumed is added to `notes`."""
    core, left_out = select(core, settings)
    notes += left_out
    core, remarks = screen(core, stack, settings)
    notes += remarks
    signal: CoreSignal
    if settings.model.name == "continuous":
        signal = ContinuousSignal(_without_outer_boundaries(core, notes), settings.model, stack)
        if stack is not None and signal.d18o is not None:
            # A core may run past the stack's own ends, but whoever cuts the stack says where the δ18O lies.
            young, old = span_of(stack)
            signal.d18o.span = (
                young if settings.stack_min == stack.age[0] else -math.inf,
                old if settings.stack_max == stack.age[-1] else math.inf,
            )
    else:
        idle = {
            "boundaries have": len(core.boundaries),
            "priors have": core.settings.priors,
            "shared_delta_r has": core.settings.shared_delta_r,
        }
        for what, given in idle.items():
            if given:
                notes.append(Note(f"Its {what} no effect on the {settings.model.name} model.", core.name))
        signal = RegimeSignal(dataclasses.replace(core, boundaries=Boundaries()), settings.model, stack, make_starts)
    if stack is not None and signal.d18o is not None:
        _check_range(signal, stack)
    if signal.assumption:
        message = (
            f"It has no date or two-sided age, so {signal.assumption}. δ18O alone can match the wrong glacial cycle: "
            "to override this, give an age for any depth, or set core.min_age."
        )
        notes.append(Note(message, core.name))
    try:
        signal.check_limits(target_profile(stack))
    except ImpossibleAlignmentError as conflict:
        raise InputError(explain(conflict, signal)) from None
    return signal.to(settings.device)


def _without_outer_boundaries(core: Core, notes: list[Note]) -> Core:
    """A boundary with no depth to date on one side of it parts nothing, and must not extend the dated range."""
    top, base = depth_axis.depths(dataclasses.replace(core, boundaries=Boundaries()), math.inf)[[0, -1]]
    outer = (core.boundaries.depth <= top) | (core.boundaries.depth >= base)
    for origin, depth in zip(core.boundaries.origin[outer], core.boundaries.depth[outer], strict=True):
        message = f"{origin} ({depth:g} m) is not used: the depths to date run from {top:g} to {base:g} m."
        notes.append(Note(message, core.name, "info"))
    return dataclasses.replace(core, boundaries=core.boundaries[~outer])


def explain(conflict: ImpossibleAlignmentError, signal: CoreSignal) -> str:
    """Which rows of a core cannot all be met."""
    core = signal.core
    rows = core.ages[np.isin(depth_axis.position(core, core.ages.depth), conflict.positions)]
    named = [
        f"{origin} ({age:g} ka at {depth:g} m)"
        for origin, age, depth in zip(rows.origin, rows.age, rows.depth, strict=True)
    ]
    if len(named) < 2:
        named.append("the range of ages that the stack and the settings allow")
    return (
        f"{core.name}: no age model can meet {' and '.join(named)} within the bounds on the sedimentation rate. "
        "Check those ages and their errors, or add a hiatus."
    )


def _check_range(signal: CoreSignal, stack: Stack) -> None:
    """Refuse a core whose own dates put some of its δ18O outside the stack, which would squeeze it in."""
    ties, d18o = signal.ties, signal.core.d18o
    if signal.assumption:
        return
    at = depth_axis.position(signal.core, d18o.depth)
    missing, slack = depth_axis.missing_time(signal.core, at), 1 + 0.02 * np.ptp(stack.age)
    # Ages increase downward, so the nearest date above a value is a floor for it, and the one below a ceiling.
    floor = np.interp(at, ties.position, ties.age - 3 * ties.error, left=-np.inf) + missing
    ceiling = np.interp(at, ties.position, ties.age + 3 * ties.error, right=np.inf) + missing
    for outside, index, end, setting in (
        (floor > stack.age[-1] + slack, 0, "old", "end_depth"),
        (ceiling < stack.age[0] - slack, -1, "young", "start_depth"),
    ):
        if outside.any():
            rows: Table = d18o[outside]
            raise InputError(
                f"{signal.name}: its ages put {len(rows)} δ18O values past the {end} end of stack {stack.name} "
                f"({stack.age[0]:g} to {stack.age[-1]:g} ka), from {rows.origin[index]} at {rows.depth[index]:g} m. "
                f"Choose a longer stack, or leave them out with core.{setting}."
            )


def _resolve(stack: StackLike, notes: list[Note]) -> Stack:
    if isinstance(stack, str | os.PathLike):
        path = Path(stack)
        if isinstance(stack, str) and (
            Stack.is_published(stack) or not (path.exists() or path.suffix or len(path.parts) > 1)
        ):
            return Stack.named(stack)
        if not path.is_dir() and path.suffix != ".nc":
            own, remarks = stack_with_notes(path, ReadOptions())
            notes += remarks
            return own
        stack = load(path)
    if isinstance(stack, Result):
        if stack.stack is None:
            raise InputError("That result holds age models but no stack. Build one with `bigmacs stack`.")
        return stack.stack
    if not isinstance(stack, Stack):
        raise InputError(f"A stack is a name, a file, a Stack or a Result, not {type(stack).__name__}.")
    return stack
