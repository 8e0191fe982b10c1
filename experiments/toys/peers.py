"""The experiment `peers`: compare SA-GPR, DTW and DTW barycentre averaging (DBA) on the same random toy problems."""

import functools
import itertools
import time
from pathlib import Path

import numpy as np
import pandas as pd
from omegaconf import DictConfig, ListConfig

import sagpr
from bigmacs.errors import InputError
from bigmacs.plots import save_figure
from bigmacs.settings import Settings
from bigmacs.writing.folder import check_output
from bigmacs.writing.tables import write_csv
from experiments.config import settings_from
from experiments.saving import save_metrics
from experiments.toys import dtw, figures
from experiments.toys.problems import KINDS
from experiments.toys.scores import score
from experiments.toys.summary import summarise

_OURS = "SA-GPR"
_SCORES = ["rms_error", "profile_error", "coverage"]
_SECONDS_PER_PROBLEM = 6


def _compare_methods(kind: str, number: int, settings: Settings) -> list[dict[str, object]]:
    """Generate one random toy problem, and return a row of scores for each of SA-GPR, DTW and DBA."""
    rng = np.random.default_rng([settings.seed, list(KINDS).index(kind), number])
    problem = KINDS[kind](rng, True)
    groups = settings.profile, settings.sampler, settings.loop
    began = time.process_time()
    fit = sagpr.align_signals(problem.signals, *groups, seed=int(rng.integers(2**31)), device=settings.device)
    seconds = time.process_time() - began
    ours = score(problem, summarise(fit, problem.signals, settings.profile), rng)
    methods = {_OURS: {**{key: ours[key] for key in _SCORES}, "seconds": seconds}, **dtw.best_scores(problem)}
    return [{"kind": kind, "problem": number, "method": method, **scores} for method, scores in methods.items()]


def _table(means: pd.DataFrame) -> str:
    header = "| Kind | Method | Warp error | Ours ÷ theirs | Profile error | Coverage | CPU seconds |"
    lines = [header, "|---" * 7 + "|"]
    for row in means.reset_index().to_dict("records"):
        ours, theirs = means["rms_error"][row["kind"], _OURS], row["rms_error"]
        ratio = "" if row["method"] == _OURS else f"{ours / theirs:.2f}" if theirs > 1e-9 else "∞"
        coverage = f"{row['coverage']:.1%}" if row["method"] == _OURS else ""
        cells = row["kind"], row["method"], f"{theirs:.4f}", ratio, f"{row['profile_error']:.4f}", coverage
        lines += [f"| {' | '.join(cells)} | {row['seconds']:.2g} |"]
    return "\n".join(lines)


def run(config: DictConfig, out: Path) -> str:
    """Score every method on `config.problems` random problems of each of `config.kinds`; write the table to `out`."""
    settings = settings_from(config)
    kinds = list(dict.fromkeys(config.kinds)) if isinstance(config.kinds, ListConfig) else [config.kinds]
    if not kinds or not all(kind in KINDS for kind in kinds):
        raise InputError(f"kinds must be a list of some of {', '.join(KINDS)}, not {config.kinds}.")
    if not isinstance(config.problems, int) or config.problems < 1:
        raise InputError(f"problems must be a whole number above 0, not {config.problems!r}.")
    if not dtw.available():
        raise InputError(
            'The peers need dtaidistance: install the package with its extra, as in pip install ".[peers]".'
        )
    check_output(out, config.overwrite)
    problems = itertools.product(kinds, range(config.problems))
    tasks = [functools.partial(_compare_methods, kind, number, settings) for kind, number in problems]
    with sagpr.Workers(settings.executor, progress=True, size=_SECONDS_PER_PROBLEM * len(tasks)) as workers:
        rows = pd.DataFrame(itertools.chain.from_iterable(workers.map(tasks, "Problems")))
    groups = rows.groupby(["kind", "method"], sort=False)
    means = groups[[*_SCORES, "seconds"]].mean()
    scores = {kind: means.loc[kind][_SCORES].to_dict("index") for kind in kinds}
    timings = {kind: means.loc[kind]["seconds"].to_dict() for kind in kinds}
    metrics = {"problems": config.problems, "scores": scores, "timings": timings}

    def draw(folder: Path) -> None:
        errors = groups["rms_error"].agg(list)
        save_figure(figures.peer_errors({kind: errors[kind].to_dict() for kind in kinds}), folder / "figures/peers")

    save_metrics(metrics, config, out, lambda to: write_csv(to / "problems.csv", rows.drop(columns="seconds")), draw)
    return f"Means over {config.problems} problems of each kind:\n\n{_table(means)}\n"
