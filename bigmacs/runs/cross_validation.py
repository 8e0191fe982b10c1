"""Cross-validation: how well each model predicts radiocarbon dates that it never saw."""

import functools
from collections.abc import Sequence
from concurrent.futures import Executor
from typing import Any

import numpy as np
import pandas as pd
import scipy

from bigmacs.arrays import Floats
from bigmacs.cores import Core
from bigmacs.data import Stack
from bigmacs.errors import InputError, Note
from bigmacs.evidence import Depths, Radiocarbon
from bigmacs.model.age_errors import add_age_errors
from bigmacs.model.base import CoreSignal
from bigmacs.model.depth_axis import index_in
from bigmacs.model.likelihoods.d18o import target_profile
from bigmacs.model.registry import PROXY_MODELS
from bigmacs.reading import read
from bigmacs.results.scatter import read_curves
from bigmacs.runs.admission import has_foreign_ties
from bigmacs.runs.dating import start_workers
from bigmacs.runs.outcomes import Validation
from bigmacs.runs.preparation import Job, SettingsLike, StackLike, explain, make_signal, prepare
from bigmacs.settings import Settings, update
from sagpr import ImpossibleAlignmentError
from sagpr.extension import fit

# Every model's ages are scored through this one Student-t (a, b), so that the scores compare ages alone.
_A, _B = 10, 11

Variants = dict[str, tuple[str, list[str]]]


def validate(
    inputs: Any,
    stack: StackLike | None = None,
    *,
    models: Sequence[str] = ("continuous", "matlab", "paper"),
    folds: int = 3,
    seed: int | None = None,
    settings: SettingsLike | None = None,
    executor: str | Executor | None = None,
    progress: bool = False,
) -> Validation:
    """Predict each core's radiocarbon dates from its other data, by k-fold cross-validation.

    The dates are sorted by depth and dealt to the folds in turn. The first and the last are never held out. The
    arguments not listed are those of `align`. With proxies, the continuous model is also scored without each, as in
    "continuous without SST". The other models cannot use proxies, and are named likewise.

    Args:
        models: The models to compare.
        folds: How many folds.

    Raises:
        InputError: If the input cannot be read, or no core has three dates.
    """
    models = [models] if isinstance(models, str) else list(dict.fromkeys(models))
    if not isinstance(folds, int) or folds < 2 or not models:
        raise InputError(f"Validation needs at least one model and two folds, not {len(models)} and {folds}.")
    # The held-out dates are read whichever proxies the fits may use.
    project = read(inputs)
    names = list(dict.fromkeys(each.name for core in project.cores for each in core.aligned))
    job = prepare(project, stack, PROXY_MODELS[0] if names else models[0], seed, settings, validating=True)
    variants = _variants(models, names if job.settings.proxies != "radiocarbon" else [])
    tasks, seconds = [], 0.0
    for core in job.admitted:
        if len(core.radiocarbon) < 3:
            message = f"It is not validated: that needs three dates, and it has {len(core.radiocarbon)}."
            job.notes.append(Note(message, core.name))
            continue
        for model, fold, signal, held in _folds(core, job, variants, folds):
            tasks.append(functools.partial(_predict, signal, held, job.stack, job.settings, model, fold))
            seconds += signal.seconds()
    if not tasks:
        raise InputError("\n".join(["There are no dates to hold out.", *map(str, job.notes), *job.failures.values()]))
    with start_workers(job, executor, progress, seconds) as workers:
        outcomes = workers.map(tasks, "Validating")
    tables = [outcome for outcome in outcomes if isinstance(outcome, pd.DataFrame)]
    notes = [*map(Note, job.failures.values()), *(each for each in outcomes if isinstance(each, Note)), *job.notes]
    if not tables:
        raise InputError("\n".join(map(str, notes)))
    return Validation(dates=pd.concat(tables, ignore_index=True), settings=job.settings, notes=tuple(notes))


def _variants(models: Sequence[str], proxies: Sequence[str]) -> Variants:
    """The model variants to score, as {label: (model's name, names of the proxies left out)}."""
    variants: Variants = {}
    for model in models:
        each = [[], *([name] for name in proxies)] if model in PROXY_MODELS else []
        for left_out in (*each, list(proxies)):
            variants[f"{model} without {' and '.join(left_out)}" if left_out else model] = (model, left_out)
    return variants


def _folds(core: Core, job: Job, variants: Variants, folds: int) -> list[tuple[str, int, CoreSignal, Radiocarbon]]:
    """(label, fold, signal, held-out dates) for each variant and fold, less the folds that any variant refuses."""
    dates, fits = core.radiocarbon, []
    index, foreign = np.arange(len(dates)), has_foreign_ties(core, job.stack)
    if core.aligned and core.ties.target is None:
        # The ties stay on their scale when its proxy is left out.
        core = core.with_tables(ties=core.ties.tied_to(core.aligned[0].target))
    if foreign and (others := dict.fromkeys(model for model, _ in variants.values() if model not in PROXY_MODELS)):
        job.notes.append(
            Note(f"Its ties are not used by {' and '.join(others)}, which take none to a target.", core.name)
        )
    for fold in range(min(folds, len(dates))):
        held = (index % folds == fold) & (index > 0) & (index < len(dates) - 1)
        if not held.any():
            continue
        rest = core.with_tables(radiocarbon=dates[~held], extra_depths=core.extra_depths + Depths(dates.depth[held]))
        fold_fits = []
        try:
            for label, (model, left_out) in variants.items():
                used = rest.with_tables(proxies=[each for each in core.proxies if each.name not in left_out])
                used = used.with_tables(ties=core.ties[:0]) if foreign and model not in PROXY_MODELS else used
                signal = make_signal(used, job.stack, update(job.settings, {"model.name": model}), [])
                fold_fits.append((label, fold, signal, dates[held]))
            fits += fold_fits
        except InputError as error:
            job.notes.append(Note(f"Fold {fold + 1} is not scored. {error}", core.name))
    return fits


def _predict(
    signal: CoreSignal, held: Radiocarbon, stack: Stack | None, settings: Settings, model: str, fold: int
) -> pd.DataFrame | Note:
    """Fit one fold's signal and `score` its `held`-out dates, or return a `Note` that says why the fit failed."""
    profile, keys = target_profile(stack).to(settings.device), (settings.seed, "fold", fold)
    try:
        signal = signal.prepare(stack, settings, (*keys, "sources"))
        alignment = fit(signal, profile, settings.sampler, settings.sampler.max_iterations, True, keys)
    except ImpossibleAlignmentError as conflict:
        return Note(f"Fold {fold + 1} is not scored for {model}. {explain(conflict, signal)}")
    ages, scale = add_age_errors(signal, alignment.draws, stack, settings.seed, fold)
    # Dates are on the calendar, so they are predicted from absolute ages where there are any.
    ages = scale.to_calendar(ages) if scale and scale.has_error else ages
    return score(signal.core, held, ages[:, index_in(signal.depth, held.depth)]).assign(model=model, fold=fold + 1)


def score(core: Core, dates: Radiocarbon, ages: Floats) -> pd.DataFrame:
    """Score M `dates` by their posterior predictive, given draws of their `ages` [L, M]. See `Validation.dates`."""
    mean, sigma = read_curves([core.curve(name) for name in dates.curve], ages)
    mean += dates.offset
    law = scipy.stats.t(2 * _A, mean, np.sqrt(_B / _A * (sigma**2 + dates.error**2 + dates.offset_error**2)))
    columns = {
        "core": core.name,
        "origin": dates.origin,
        "depth": dates.depth,
        "measured": dates.age,
        "predicted": np.median(mean, axis=0),
        "quantile": law.cdf(dates.age).mean(0),
        "log_score": scipy.special.logsumexp(law.logpdf(dates.age), axis=0) - np.log(len(ages)),
        "width": np.ptp(np.quantile(ages, [0.025, 0.975], axis=0), axis=0),
    }
    return pd.DataFrame(columns)
