"""The checks that a run makes before it builds a model. They need no torch, so `bigmacs check` makes them too."""

import os
from pathlib import Path

import numpy as np

from bigmacs.checks import screen
from bigmacs.checks.selection import select
from bigmacs.cores import Core, Project, calendar_ages
from bigmacs.data import Stack, scale_name, stub_stack
from bigmacs.errors import InputError, Note
from bigmacs.evidence.ties import scale_of
from bigmacs.model import depth_axis
from bigmacs.model.registry import MODELS
from bigmacs.model.tie_points import TiePoints
from bigmacs.reading import ReadOptions
from bigmacs.reading.references.stacks_and_curves import load_stack
from bigmacs.settings import Settings

DEFAULT_STACK = "LR04"


def target_of(
    project: Project, stack: object, settings: Settings, notes: list[Note], *, download: bool = True
) -> Stack | None:
    """The stack that a run aligns its δ18O to, or None. Without `download`, a published stack is a placeholder."""
    if settings.proxies == "radiocarbon" or not any(len(core.d18o) for core in project.cores):
        return None
    whole = _resolve_stack(stack if stack is not None else project.stack or DEFAULT_STACK, notes, download)
    if whole.proxy is not None:
        raise InputError(
            f"Stack {whole.name} is of {whole.proxy}, and benthic δ18O cannot be aligned to it. Give it as the target "
            "of a proxy."
        )
    return whole.between(settings.stack_min, settings.stack_max)


def admit(core: Core, stack: Stack | None, settings: Settings, notes: list[Note]) -> Core:
    """The core with only the rows that a run uses. What is left out or looks odd is added to `notes`."""
    core, left_out = select(core, settings)
    notes += left_out
    model = MODELS[settings.model.name]
    core, remarks = screen(core, stack, settings if model.refuses_buried else None)
    notes += remarks
    model.check(core)
    if core.aligned and not model.aligns_proxies:
        raise InputError(
            f"{core.name}: the {settings.model.name} model aligns only benthic δ18O, not its {core.aligned[0].name}. "
            "Choose the continuous model."
        )
    if has_foreign_ties(core, stack) and not model.aligns_proxies and core.ties.target is not None:
        raise InputError(
            f"{core.name}: the {settings.model.name} model takes ties only to the stack of its δ18O, not to "
            f"{scale_name(core.ties.target.name)}. Choose the continuous model."
        )
    has_ages = len(core.radiocarbon) + len(calendar_ages(core)) + len(core.initial_ages)
    if stack is not None and len(core.d18o) and has_ages:
        _check_range(core, stack)
    return core


def has_foreign_ties(core: Core, stack: Stack | None) -> bool:
    """Whether the core has ties on the time scale of some other target than the `stack` of its δ18O."""
    return len(core.ties) > 0 and (scale := scale_of(core.ties, core, stack)) is not None and scale is not stack


def model_may_refuse(core: Core, settings: Settings) -> bool:
    """Whether the model could refuse a core that `admit` passed: for limits on age, or for no sedimentation rate."""
    own = core.settings
    limits = (own.min_age, own.max_age, settings.stack_min, settings.stack_max)
    limited = len(calendar_ages(core)) > 0 or any(limit is not None for limit in limits)
    return limited or own.rate_mode == "fixed" or MODELS[settings.model.name].needs_rate


def _check_range(core: Core, stack: Stack) -> None:
    """Refuse a core whose own dates put some of its δ18O outside the stack, which would squeeze it in."""
    ties, d18o = TiePoints.of(core), core.d18o
    if not len(ties.position):
        return
    at = depth_axis.position(core, d18o.depth)
    missing, slack = depth_axis.missing_time(core, at), 1 + 0.02 * np.ptp(stack.age)
    # Ages increase downward, so the nearest date above a value is a floor for it, and the one below a ceiling.
    floor = np.interp(at, ties.position, ties.age - 3 * ties.error, left=-np.inf) + missing
    ceiling = np.interp(at, ties.position, ties.age + 3 * ties.error, right=np.inf) + missing
    for outside, index, end, setting in (
        (floor > stack.age[-1] + slack, 0, "old", "end_depth"),
        (ceiling < stack.age[0] - slack, -1, "young", "start_depth"),
    ):
        if outside.any():
            rows = d18o[outside]
            raise InputError(
                f"{core.name}: its ages put {len(rows)} δ18O values past the {end} end of stack {stack.name} "
                f"({stack.age[0]:g} to {stack.age[-1]:g} ka), from {rows.origin[index]} at {rows.depth[index]:g} m. "
                f"Choose a longer stack, or leave them out with core.{setting}."
            )


def _resolve_stack(stack: object, notes: list[Note], download: bool) -> Stack:
    """The `Stack` that a user means by a published name, a path, a `Result` or a `Stack`."""
    if isinstance(stack, Stack):
        return stack
    if isinstance(stack, str | os.PathLike):
        path = Path(stack)
        looks_like_path = path.suffix or len(path.parts) > 1
        if isinstance(stack, str) and (Stack.is_published(stack) or not (looks_like_path or path.exists())):
            return Stack.named(stack) if download else stub_stack(stack)
        if not path.is_dir() and path.suffix != ".nc":
            return load_stack(path, ReadOptions(), notes)
    # Results need HDF5, which a check of other input should not wait for.
    from bigmacs.runs.outcomes import Result, load

    result = load(stack) if isinstance(stack, str | os.PathLike) else stack
    if not isinstance(result, Result):
        raise InputError(f"A stack is a name, a file, a Stack or a Result, not {type(result).__name__}.")
    if result.stack is None:
        raise InputError("That result holds age models but no stack. Build one with `bigmacs stack`.")
    return result.stack
