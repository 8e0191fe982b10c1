"""From what a user passes to signals that are ready to align. All input is checked here, before any long work."""

import dataclasses
import math
import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from bigmacs.data.cores import Boundaries, Core
from bigmacs.data.stacks import Stack
from bigmacs.errors import InputError, Note
from bigmacs.model import depth_axis
from bigmacs.model.base import CoreSignal
from bigmacs.model.continuous.signal import ContinuousSignal
from bigmacs.model.likelihoods.d18o import span_of, target_profile
from bigmacs.model.published.signal import RegimeSignal
from bigmacs.model.published.starts import make_starts
from bigmacs.reading import read
from bigmacs.runs.admission import DEFAULT_STACK, admit, target_of
from bigmacs.runs.devices import check_device
from bigmacs.runs.outcomes import Result
from bigmacs.settings import Settings, flatten, update
from sagpr.inference.windows import ImpossibleAlignmentError

StackLike = Stack | Result | str | os.PathLike[str]
SettingsLike = Settings | Mapping[str, Any]
# Seconds per position for one alignment, roughly: by dates alone, of a record, and under the published models. They
# only decide whether starting processes is worth it.
_DATED_SECONDS, _ALIGNED_SECONDS, _PUBLISHED_SECONDS = 0.0006, 0.0015, 0.002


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
        return sum(map(seconds_for, self.signals)) * (len(self.signals) > 1)


def seconds_for(signal: CoreSignal) -> float:
    """Roughly how long one alignment takes. Each proxy is first aligned alone."""
    each = _DATED_SECONDS if signal.d18o is None and not signal.core.aligned else _ALIGNED_SECONDS
    each = each if isinstance(signal, ContinuousSignal) else _PUBLISHED_SECONDS
    return each * (len(signal.positions) + 50) * (1 + len(signal.core.aligned))


def prepare(
    inputs: Any,
    stack: StackLike | None,
    model: str | None,
    seed: int | None,
    settings: SettingsLike | None,
    validating: bool = False,
) -> Job:
    """Read and check everything. Arguments outrank `settings`, which outrank what the input's own files say.

    When `validating`, the signals hold the radiocarbon even if the settings say to date by δ18O alone.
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

    target = target_of(project, stack, chosen, notes)
    if target is not None and stack is None and project.stack is None:
        notes.append(
            Note(f"No stack was named, so the δ18O is aligned to {DEFAULT_STACK}. A regional one may fit better.")
        )

    signals, failures = [], {}
    used = update(chosen, {"proxies": "both"}) if validating and chosen.proxies == "d18o" else chosen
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
    core = admit(core, stack, settings, notes)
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
    if signal.assumption:
        risk = "δ18O alone can match the wrong glacial cycle" if len(core.d18o) else "A proxy alone can match by chance"
        message = (
            f"It has no date or two-sided age, so {signal.assumption}. {risk}: to override this, give an age for any "
            "depth, or set core.min_age."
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
