"""The two entry points: date cores against a stack, and build a stack."""

import dataclasses
import functools
import importlib.metadata
import os
import sys
import time
import warnings
from concurrent.futures import Executor
from typing import Any

from bigmacs.data.stacks import Stack
from bigmacs.errors import InputError, Note
from bigmacs.model.likelihoods import target_profile
from bigmacs.model.published.signal import RegimeSignal
from bigmacs.model.signal import CoreSignal
from bigmacs.runs.checkpoints import StackCheckpoint
from bigmacs.runs.diagnostics import assess, measure_disagreement
from bigmacs.runs.outcomes import Result
from bigmacs.runs.preparation import Job, SettingsLike, StackLike, explain, prepare
from bigmacs.runs.warnings import collapse_left_to_notes, warnings_for
from bigmacs.settings import update
from sagpr.checkpoint import CheckpointError
from sagpr.loop import Fit, align_all, align_and_rebuild
from sagpr.tensors import one_thread
from sagpr.workers import Workers

# A stack costs about this many alignments of its cores.
_STACK_COST = 2.5


def align(
    inputs: Any,
    stack: StackLike | None = None,
    *,
    model: str | None = None,
    seed: int | None = None,
    settings: SettingsLike | None = None,
    executor: str | Executor | None = None,
    progress: bool = False,
) -> Result:
    """Date cores by their radiocarbon, their other ages, and their δ18O against a stack.

    Args:
        inputs: Anything that `read` takes: files, folders, data frames, `Core`s, a `Project`, or a list of them.
        stack: A published name such as "DNEA", a file, a `Stack`, or a `Result` that built one. By default, the one
            that the input names, or else LR04. Without δ18O none is needed.
        model: `continuous` (the default), `matlab` or `paper`.
        seed: The same seed gives the same result. By default, 0.
        settings: A `Settings`, or a mapping such as `{"sampler.draws": 2000}`. It outranks the input's own files.
        executor: `auto`, `serial`, `processes`, `dask`, `slurm`, or any `concurrent.futures.Executor`.
        progress: Whether to report progress on standard error.

    Returns:
        The age models. A core that cannot be dated is in `failures`, and does not stop the others.

    Raises:
        InputError: If the input cannot be read, or no core can be dated.
    """
    began = time.monotonic()
    job = prepare(inputs, stack, model, seed, settings)
    profile = target_profile(job.stack).to(job.settings.device)
    with start_workers(job, executor, progress, job.seconds) as workers, collapse_left_to_notes():
        fit = align_all(job.signals, profile, job.settings.sampler, seed=job.settings.seed, workers=workers)
        return _result(job, fit, job.stack, workers, began)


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
) -> Result:
    """Build a δ18O stack from cores, starting from `stack`, and date them against it.

    The other arguments are those of `align`.

    Args:
        checkpoint: A file that is written after each round. If it exists the run goes on from it, with the result
            of an unbroken run.

    Raises:
        InputError: As `align` does, and if the checkpoint was made with other input or settings.
    """
    # GPyTorch takes a second to import, which dating cores has no need to spend.
    from bigmacs.model import stack_profile

    began = time.monotonic()
    job = prepare(inputs, stack, model, seed, settings)
    if job.stack is None or sum(len(signal.core.d18o) for signal in job.signals if signal.d18o is not None) < 3:
        raise InputError(
            "\n".join(["A stack needs cores with δ18O, and proxies set to both or d18o.", *job.failures.values()])
        )
    chosen, profile = job.settings, stack_profile.starting_profile(job.signals, job.stack, job.settings)
    saved = None if checkpoint is None else StackCheckpoint(checkpoint, job, profile)
    with start_workers(job, executor, progress, _STACK_COST * job.seconds) as workers, collapse_left_to_notes():
        try:
            fit = align_and_rebuild(
                job.signals,
                profile,
                chosen.sampler,
                chosen.loop,
                seed=chosen.seed,
                workers=workers,
                checkpoint=saved,
                leave_out=chosen.model.name == "continuous",
            )
        except CheckpointError as error:
            raise InputError(str(error)) from None
        if not fit.converged:
            job.notes.append(
                Note(
                    f"The stack has not converged: round {len(fit.changes)} moved it by {fit.changes[-1]:.2f} of its "
                    f"σ, and the tolerance is {chosen.loop.tolerance:g}. Raise loop.max_rounds."
                )
            )
        built, paths, noisy = stack_profile.publish(fit, chosen, job.notes)
        result = _result(job, fit, stack_profile.whole_stack(fit.profile), workers, began)  # type: ignore[arg-type]
    return dataclasses.replace(result, stack=built, stack_paths=paths, stack_noisy_paths=noisy)


def start_workers(job: Job, executor: str | Executor | None, progress: bool, seconds: float) -> Workers:
    """Name the cores that were refused, before the long work, and choose where it runs."""
    for message in job.failures.values():
        if progress:
            print(f"Left out: {message}", file=sys.stderr)
        else:
            warnings.warn(f"Left out: {message}", stacklevel=3)
    if isinstance(executor, Executor):
        return Workers(executor, progress)
    chosen = job.settings if executor is None else update(job.settings, {"executor.kind": executor})
    return Workers(chosen.executor, progress, seconds if chosen.device == "cpu" else 0)


def _result(job: Job, fit: Fit, stack: Stack | None, workers: Workers, began: float) -> Result:
    signals = {signal.name: signal for signal in job.signals}
    failures = job.failures | {name: explain(conflict, signals[name]) for name, conflict in fit.failures.items()}
    if not fit.alignments:
        raise InputError("\n".join(failures.values()))
    sampled = time.monotonic()
    fitted = [a.signal for a in fit.alignments.values() if isinstance(a.signal, CoreSignal)]
    both = [signal for signal in fitted if signal.d18o is not None and len(signal.core.radiocarbon) > 1]
    tasks = [
        functools.partial(measure_disagreement, signal, fit.profile, stack, job.settings) for signal in both if stack
    ]
    disagreements = dict(zip((signal.name for signal in both), workers.map(tasks), strict=True))
    with one_thread():
        models = {
            name: assess(a, fit.profile, job.settings, disagreements.get(name)) for name, a in fit.alignments.items()
        }
    notes = [Note(f"Not dated: {why.removeprefix(f'{name}: ')}", name) for name, why in failures.items()] + job.notes
    for name, model in models.items():
        notes += [Note(text, name) for text in warnings_for(model, stack, fit.alignments[name].effective_particles)]
    first = fitted[0]
    return Result(
        age_models=models,
        failures=failures,
        inputs=job.inputs,
        target=job.stack,
        regime_matrix=first.prior.matrix.cpu().numpy() if isinstance(first, RegimeSignal) else None,
        changes=fit.changes,
        converged=fit.converged,
        settings=job.settings,
        notes=tuple(sorted(notes, key=lambda note: note.level != "warning")),
        versions=_versions(),
        timings={"sampling": sampled - began, "diagnostics": time.monotonic() - sampled},
    )


def _versions() -> dict[str, str]:
    versions = {}
    for name in ("bigmacs", "torch", "gpytorch", "numpy", "scipy", "iosacal"):
        try:
            versions[name] = importlib.metadata.version(name)
        except importlib.metadata.PackageNotFoundError:
            versions[name] = "not installed"
    return versions
