"""Fit the `continuous` model's priors to a folder of dated cores, and score them on sites that the fit did not see."""

import dataclasses
import functools
import tempfile
from pathlib import Path
from typing import cast

import numpy as np
import pandas as pd
import scipy.cluster.hierarchy
from omegaconf import DictConfig

import bigmacs
from bigmacs.model.continuous.fitting import fit_priors, without_each_fold
from bigmacs.model.continuous.priors import kind_of, priors_file
from bigmacs.model.continuous.signal import ContinuousSignal
from bigmacs.runs.dating import start_workers
from bigmacs.runs.preparation import Job, prepare
from bigmacs.settings import update
from bigmacs.writing.tables import write_json
from experiments.config import settings_from
from experiments.cores import dated
from experiments.cores.common import study_data
from experiments.saving import save_metrics

# Cores within this many degrees, about 10 km, share a site.
_SAME_SITE = 0.1
# With fewer dates a core says nothing of how its rate varies. With fewer cores their spread is unknown.
_FEWEST_DATES, _FEWEST_CORES = 3, 5
# Roughly the seconds that one core adds to a fit.
_SECONDS = 3.0
_FOLDS = 5


def sites(folder: Path, names: list[str]) -> np.ndarray:
    """A site number for each core, by clustering `lat` and `lon` in the CSVs read, or its own if it has none."""
    places: dict[str, np.ndarray] = {}
    for path in sorted({*folder.glob("*.csv"), *(each for each in dated.all_files(folder) if each.is_file())}):
        if {b"core", b"lat", b"lon"} <= set(path.read_bytes().partition(b"\n")[0].strip().split(b",")):
            table = pd.read_csv(path, dtype={"core": str}).groupby("core")[["lat", "lon"]].first().dropna()
            places |= dict(zip(table.index, table.to_numpy(), strict=True))
    points = [places.get(name, np.array([1e3 + number, 0])) for number, name in enumerate(names)]
    return scipy.cluster.hierarchy.fclusterdata(points, _SAME_SITE, "distance")


def split(folder: Path, names: list[str], share: float, seed: int) -> tuple[set[str], set[str]]:
    """Split `names` by site into (training, test). The test cores are bacon.csv's, else a random `share` of sites."""
    site, panel = sites(folder, names), dated.panel_names(folder)
    scored = np.isin(names, list(panel))
    if not panel or not share:
        shuffled = np.random.default_rng(seed).permutation(np.unique(site))
        scored = np.isin(site, shuffled[: round(share * len(shuffled))])
    return set(np.array(names)[~np.isin(site, site[scored])]), set(np.array(names)[scored])


def _without_shared_errors(core: bigmacs.Core) -> bigmacs.Core:
    """The core without the ΔR error that all its dates share, and without sample thicknesses and depth errors.

    These errors would hide the dates' own scatter from the fit, and most users' cores give no thicknesses.
    """
    error = core.radiocarbon.reservoir_error
    own = np.sqrt(error**2 - error.min(initial=np.inf) ** 2)
    dates = dataclasses.replace(dated.at_exact_depths(core).radiocarbon, reservoir_error=own)
    return dataclasses.replace(core, radiocarbon=dates, settings=update(core.settings, {"shared_delta_r": 0}))


def prepared(folder: Path, settings: bigmacs.Settings) -> tuple[bigmacs.Project, Job, list[ContinuousSignal]]:
    """The folder's cores, the job of dating them as a fit sees them, and those of its signals with enough dates."""
    project = bigmacs.read(dated.all_files(folder))
    to_fit = dataclasses.replace(project, cores=tuple(map(_without_shared_errors, project.cores)))
    job = prepare(to_fit, None, None, None, settings)
    signals = [cast(ContinuousSignal, each) for each in job.signals if len(each.core.radiocarbon) >= _FEWEST_DATES]
    return project, job, signals


def folds_of(folder: Path, names: list[str], seed: int) -> dict[str, int]:
    """The fold of each named core. Sites are dealt to the folds at random, each with all its cores."""
    _, site = np.unique(sites(folder, names), return_inverse=True)
    fold = np.random.default_rng(seed).permutation(site.max() + 1)[site] % _FOLDS
    return dict(zip(names, fold.tolist(), strict=True))


def cross_validated(folder: Path, settings: bigmacs.Settings) -> pd.DataFrame:
    """The scores of all the folder's cores under priors from other sites, each above its standard error."""
    settings = update(settings, {"proxies": "radiocarbon", "model.name": "continuous"})
    project, _, signals = prepared(folder, settings)
    folds, cores, rows = folds_of(folder, [signal.name for signal in signals], settings.seed), [], {}
    with tempfile.TemporaryDirectory() as scratch:
        for kind in sorted({kind_of(signal.core) for signal in signals}):
            group = {signal.name: signal for signal in signals if kind_of(signal.core) == kind}
            fits = without_each_fold(list(group.values()), [folds[name] for name in group], settings.seed)
            for fold, priors in fits.items():
                write_json(path := Path(scratch) / f"{kind} {fold}.json", priors_file({kind: (priors, {})}))
                cores += dated.with_priors(
                    [c for c in project.cores if c.name in group and folds[c.name] == fold], path
                )
        for label, some, protocol in dated.by_kind_and_protocol(cores):
            dates = dated.predict(some, protocol, settings)
            rows[label] = {"cores": dates["core"].nunique(), **dated.summary(dates)}
            rows[f"{label}: standard error"] = dated.standard_errors(dates)
    return pd.DataFrame.from_dict(rows, orient="index").drop(columns=["median_error", "median_width"])


def run(config: DictConfig, out: Path) -> str:
    if not isinstance(config.held_back, int | float) or not 0 <= config.held_back < 1:
        raise bigmacs.InputError(f"held_back is a share of the sites, from 0 to below 1, not {config.held_back!r}.")
    folder = study_data(config.data, "dated")
    settings = update(settings_from(config), {"proxies": "radiocarbon", "model.name": "continuous"})
    project, job, signals = prepared(folder, settings)
    few = [signal.name for signal in job.signals if signal not in signals]
    if len(signals) < _FEWEST_CORES:
        raise bigmacs.InputError(
            f"A fit needs {_FEWEST_CORES} cores with {_FEWEST_DATES} dates. {folder} has {len(signals)}."
        )
    fitted_on, scored = split(folder, [signal.name for signal in signals], config.held_back, settings.seed)
    kinds = sorted({kind_of(signal.core) for signal in signals}, reverse=True)
    training = [signal for signal in signals if signal.name in fitted_on]
    groups = {kind: [signal for signal in training if kind_of(signal.core) == kind] for kind in kinds}
    if short := [f"{len(group)} {kind}" for kind, group in groups.items() if len(group) < _FEWEST_CORES]:
        raise bigmacs.InputError(
            f"A fit needs {_FEWEST_CORES} cores of a kind, and only {' and '.join(short)} cores of {folder} are left "
            "for it. Add cores, remove those, or set held_back=0."
        )

    with start_workers(job, None, True, _SECONDS * len(fitted_on) * (len(groups) > 1)) as workers:
        tasks = [functools.partial(fit_priors, group, settings.seed) for group in groups.values()]
        fits = dict(zip(groups, workers.map(tasks, "Fitting"), strict=True))
    sizes = {kind: {"cores": len(g), "dates": sum(len(s.core.radiocarbon) for s in g)} for kind, g in groups.items()}
    content = priors_file({kind: (fit.priors, sizes[kind]) for kind, fit in fits.items()})
    with tempfile.TemporaryDirectory() as scratch:
        write_json(path := Path(scratch) / "priors.json", content)
        cores = [core for core in project.cores if core.name in scored]
        compared = ("fitted", path), ("shipped", None)
        scores = {name: dated.table(dated.with_priors(cores, priors), settings) for name, priors in compared if cores}
    constants = {}
    for kind, fit in fits.items():
        constants[kind, "value"], constants[kind, "±"] = fit.priors._asdict(), fit.errors._asdict()
    evidence = {kind: fit.log_evidence for kind, fit in fits.items()}
    metrics = {"scores": {"log_evidence": evidence, **{name: table.to_dict("index") for name, table in scores.items()}}}
    save_metrics(metrics, config, out, lambda written: write_json(written / "priors.json", content))
    lines = [f"Fitted on {size['cores']} {kind} cores with {size['dates']} dates." for kind, size in sizes.items()]
    lines += [f"Left out, with fewer than {_FEWEST_DATES} dates: {', '.join(few)}."] * bool(few)
    lines += [f"Left out: {why}" for why in job.failures.values()]
    lines += [pd.DataFrame(constants).to_string(float_format="%.3g")]
    if scores:
        lines += [f"On {len(scored)} cores from other sites:", pd.concat(scores).to_string(float_format="%.3f")]
    return "\n".join([*lines, f"To use them, set core.priors={out / 'priors.json'}"])
