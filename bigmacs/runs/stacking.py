"""Build a stack, of benthic δ18O or of any proxy, and date its cores against it."""

import dataclasses
import os
import time
from concurrent.futures import Executor
from typing import Any, cast

from bigmacs.data import DatedRecord, ScaleError, Stack
from bigmacs.errors import InputError, Note
from bigmacs.model.base import CoreSignal
from bigmacs.model.registry import PROXY_MODELS
from bigmacs.runs.checkpoints import StackCheckpoint
from bigmacs.runs.dating import finish, measure_disagreements, prepare_signals, start_workers
from bigmacs.runs.outcomes import Result
from bigmacs.runs.preparation import Job, SettingsLike, StackLike, prepare
from bigmacs.runs.proxy_fits import proxy_fits, proxy_notes
from sagpr import CheckpointError, TableProfile, Workers, align_all, align_and_rebuild
from sagpr.extension import one_thread

# A stack costs about this many alignments of its cores.
_STACK_COST = 2.5
_FIRST_DRAWS = 200


def build_stack(
    inputs: Any,
    stack: StackLike | None = None,
    *,
    model: str | None = None,
    seed: int | None = None,
    settings: SettingsLike | None = None,
    executor: str | Executor | None = None,
    progress: bool = False,
    checkpoint: str | os.PathLike[str] | None = None,
    proxy: str | None = None,
) -> Result:
    """Build a stack from cores, and date them against it.

    A δ18O stack starts from `stack`. A stack of another proxy starts from the cores' ages by their own targets and
    dates, and is in that proxy's units. The other arguments are those of `align`.

    Args:
        checkpoint: A file that is written after each round. If it exists the run goes on from it, with the result
            of an unbroken run if the machine and the libraries are the same.
        proxy: The name of the proxy to stack, or `d18o`. By default δ18O if any core has it, and else the only proxy.

    Raises:
        InputError: As `align` does, and if the checkpoint was made with other input or settings.
    """
    # GPyTorch takes a second to import, which dating cores has no need to spend.
    from bigmacs.model import proxy_stack, stack_profile

    began = time.monotonic()
    job = prepare(inputs, stack, model, seed, settings)
    name, chosen = _proxy_to_stack(job, proxy), job.settings
    if name is None:
        assert job.stack is not None
        profile: TableProfile = stack_profile.starting_profile(job.signals, job.stack, chosen)
    with one_thread(), start_workers(job, executor, progress, _STACK_COST * job.seconds) as workers:
        job = prepare_signals(job, workers, rebuilt=name is None)
        inherited = _inherited_errors(job, name)
        if name is not None:
            job, profile = _first_stack(job, name, workers)
        try:
            fit = align_and_rebuild(
                job.signals,
                profile,
                chosen.sampler,
                chosen.loop,
                seed=chosen.seed,
                workers=workers,
                checkpoint=None if checkpoint is None else StackCheckpoint(checkpoint, job, profile, name),
                leave_out=job.signals[0].leave_out,
            )
        except CheckpointError as error:
            raise InputError(str(error)) from None
        if not fit.converged:
            message = (
                f"The stack has not converged: round {len(fit.changes)} moved it by {fit.changes[-1]:.2f} of its "
                f"σ, and the tolerance is {chosen.loop.tolerance:g}. Raise loop.max_rounds."
            )
            job.notes.append(Note(message))
        whole = stack_profile.whole_stack(fit, inherited, name)
        sampled, disagreements = time.monotonic(), measure_disagreements(job, fit, workers, whole)
    built, paths, noisy = stack_profile.final_stack(fit, whole, chosen, job.notes)
    for alignment in fit.alignments.values():
        proxy_stack.retarget(cast(CoreSignal, alignment.signal), built)
    result = finish(job, fit, disagreements, (began, sampled), whole)
    return dataclasses.replace(result, stack=built, stack_paths=paths, stack_noisy_paths=noisy)


def _proxy_to_stack(job: Job, asked: str | None) -> str | None:
    """The name of the proxy to stack, or None for benthic δ18O."""
    names = list(dict.fromkeys(each.name for signal in job.signals for each in signal.core.proxies))
    has_d18o = job.stack is not None and sum(len(s.core.d18o) for s in job.signals if s.d18o is not None) >= 3
    if asked not in names and (asked == "d18o" or (asked is None and (has_d18o or not names))):
        if has_d18o:
            return None
        problem = "A stack needs cores with δ18O, and proxies set to both or d18o."
    elif asked is None and len(names) > 1:
        problem = f"Say which proxy to stack: {', '.join(map(repr, names))}."
    elif asked is not None and asked not in names:
        problem = f"No core has a proxy {asked!r} to stack. There are: {', '.join(map(repr, names)) or 'none'}."
    elif job.settings.model.name not in PROXY_MODELS:
        problem = f"The {job.settings.model.name} model stacks only benthic δ18O. Choose the continuous model."
    else:
        return asked or names[0]
    raise InputError("\n".join([problem, *job.failures.values()]))


def _inherited_errors(job: Job, name: str | None) -> list[ScaleError]:
    """The age errors of the targets that the stacked records are first aligned to, which the new stack inherits."""
    targets = [each.target for signal in job.signals for each in signal.core.proxies if each.name == name]
    sources: list[DatedRecord | Stack | None] = [*targets] if name else [job.stack]
    return [each.scale_error for each in sources if each is not None and each.scale_error is not None]


def _first_stack(job: Job, name: str, workers: Workers) -> tuple[Job, TableProfile]:
    """Date the cores that have the proxy `name` by their own targets. Return (updated job, initial stack's profile)."""
    from bigmacs.model import proxy_stack

    fixed = job.profile()
    for signal in job.signals:
        if signal.d18o is not None and signal.d18o.shares_profile:
            signal.d18o.read_against(fixed)
    having = [signal for signal in job.signals if any(each.name == name for each in signal.core.proxies)]
    if not having:
        raise InputError("\n".join([f"No core with {name} could be dated.", *job.failures.values()]))
    sampler = dataclasses.replace(job.settings.sampler, draws=_FIRST_DRAWS)
    first = align_all(having, fixed, sampler, seed=job.settings.seed, workers=workers)
    job = job.updated(first.failures)
    if not first.alignments:
        raise InputError("\n".join(job.failures.values()))
    for alignment in first.alignments.values():
        signal = cast(CoreSignal, alignment.signal)
        fits = proxy_fits(signal, alignment.draws, alignment.draws.median(0).values, job.settings.profile)
        job.notes.extend(proxy_notes(signal.core, {key: fit for key, fit in fits.items() if key == name}))
    joined, profile = proxy_stack.initialise(name, first.alignments, job.settings, workers)
    return job.updated({signal.name: signal for signal in joined}), profile
