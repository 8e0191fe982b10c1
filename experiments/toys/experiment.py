"""The experiments `toy_*` and `signals`: align a toy problem or a folder of signals, and write the results."""

import dataclasses
import time
import warnings
from pathlib import Path
from typing import Any

import hydra
import numpy as np
import pandas as pd
from hydra.errors import InstantiationException
from omegaconf import DictConfig

import sagpr
from bigmacs.errors import InputError
from bigmacs.phrases import counted
from bigmacs.plots import save_figure
from bigmacs.settings import Settings
from bigmacs.writing.folder import check_output
from bigmacs.writing.names import file_stems, printable
from bigmacs.writing.saving import save_folder
from bigmacs.writing.tables import write_csv, write_json
from experiments.config import settings_from
from experiments.toys import dtw, figures
from experiments.toys.problems import KINDS, Problem, Signals
from experiments.toys.reader import read_signals
from experiments.toys.scores import score, warp_error
from experiments.toys.summary import FitSummary, summarise
from sagpr.auto.results.fit import write_fit

# In these toys nothing is warped, so a file's positions are its true places.
_UNWARPED = ("async", "async_random", "partial")
_AGAINST_DTW = ("async", "async_random")
_SECONDS_PER_POINT = 0.005


def _problem(config: DictConfig, rng: np.random.Generator) -> tuple[Problem, list[str]]:
    if config.toy not in (None, *KINDS):
        raise InputError(f"toy must be one of {', '.join(KINDS)}, not {config.toy!r}.")
    if config.signals is not None:
        signals, notes = read_signals(Path(str(config.signals)).expanduser(), config.decimal)
        if config.toy not in _UNWARPED:
            return Problem(signals), notes
        places = {name: positions for name, (positions, _) in signals.items()}
        return Problem(signals, places), [*notes, "The scores take each file's positions as the true places."]
    if config.toy is None:
        raise InputError("Give signals=DIR, a folder of text files with two columns: position and value.")
    return KINDS[config.toy](rng, False), []


def _classes(config: DictConfig) -> dict[str, Any]:
    """The user's transition, emission and profile classes from the config, as keywords for `align_signals`."""
    classes = {}
    for key, argument in {"transition": "transition", "emission": "emission", "profile_class": "profile"}.items():
        if node := config[key]:
            if not isinstance(node, DictConfig) or "_target_" not in node:
                raise InputError(f"{key} needs a _target_, which is the import path of your class.")
            try:
                classes[argument] = hydra.utils.instantiate(node, _partial_=True, _convert_="all")
            except InstantiationException as error:
                raise InputError(f"{key}: {error.__cause__ or error}") from None
    return classes


def _align(signals: Signals, settings: Settings, arguments: dict[str, Any]) -> tuple[sagpr.SignalFit, list[str]]:
    points = sum(len(positions) for positions, _ in signals.values())
    options = {"profile": settings.profile, "sampler": settings.sampler, "loop": settings.loop, **arguments}
    workers = sagpr.Workers(settings.executor, progress=True, size=_SECONDS_PER_POINT * points)
    with workers, warnings.catch_warnings(record=True, action="always", category=UserWarning) as caught:
        fit = sagpr.align_signals(signals, **options, seed=settings.seed, workers=workers, device=settings.device)
    if fit.failures:
        raise InputError("; ".join(map(str, fit.failures.values())) + ".")
    notes = list(dict.fromkeys(str(each.message) for each in caught if issubclass(each.category, UserWarning)))
    return fit, notes if fit.converged else [*notes, "The profile was still changing. Raise loop.max_rounds."]


def _write_tables(folder: Path, summary: FitSummary) -> None:
    stems = file_stems(summary.signals)
    (folder / "alignments").mkdir()
    flagged = []
    for name, signal in summary.signals.items():
        table = pd.DataFrame({"position": signal.positions, "value": signal.values})
        latent = table.assign(median=signal.median, lower_95=signal.lower, upper_95=signal.upper)
        # Not `write_csv`, which rounds: the user's own numbers go back with all their digits.
        latent.to_csv(folder / "alignments" / f"{stems[name]}.csv", index=False, lineterminator="\n")
        flagged.append(table.assign(signal=name, probability=signal.outlier)[signal.outlier > 0.5])
    write_csv(folder / "outliers.csv", pd.concat(flagged)[["signal", "position", "value", "probability"]])
    profile = pd.DataFrame({"latent": summary.latent, "mean": summary.mean, "sigma": summary.sigma})
    write_csv(folder / "profile.csv", profile)


def _describe(fit: sagpr.SignalFit, summary: FitSummary) -> dict[str, Any]:
    signals = {
        name: {
            "points": len(signal.positions),
            "shift": signal.shift,
            "scale": signal.scale,
            "outliers": int(np.sum(signal.outlier > 0.5)),
            "log_evidence": fit.alignments[name].log_evidence,
            "acceptance": fit.alignments[name].acceptance,
        }
        for name, signal in summary.signals.items()
    }
    choices = dataclasses.asdict(fit.choices)
    return {"converged": fit.converged, "changes": fit.changes, "choices": choices, "signals": signals}


def run(config: DictConfig, out: Path) -> str:
    """Align the signals that the config names, and write the result to `out`."""
    settings, classes = settings_from(config), _classes(config)
    if config.overlap not in ("auto", "same", "partial"):
        raise InputError(f"overlap must be auto, same or partial, not {config.overlap!r}.")
    rng = np.random.default_rng(settings.seed)
    problem, notes = _problem(config, rng)
    check_output(out, config.overwrite)
    began = time.perf_counter()
    fit, cautions = _align(problem.signals, settings, {**classes, "overlap": config.overlap})
    timings = {"fit": time.perf_counter() - began}
    summary = summarise(fit, problem.signals, settings.profile)
    scores, by_dtw = score(problem, summary, rng), None
    compared = config.toy in _AGAINST_DTW and "rms_error" in scores
    if compared and dtw.available():
        by_dtw = dtw.dtw(problem.signals, {}).landed
        scores["dtw_rms_error"] = warp_error(problem, by_dtw)
    elif compared:
        notes += ['To compare with DTW, install the package with its extra, as in pip install ".[peers]".']
    notes += cautions

    def write(folder: Path) -> None:
        _write_tables(folder, summary)
        write_fit(fit, folder / "fit.npz")
        metrics = {**_describe(fit, summary), "scores": scores, "notes": notes, "timings": timings}
        write_json(folder / "metrics.json", metrics)

    def draw(folder: Path) -> None:
        figure = figures.against_dtw(problem, summary, by_dtw) if compared else figures.overview(summary)
        save_figure(figure, folder / "figures" / "alignment")

    figures_wanted = draw if config.figures else None
    save_folder(out, config.overwrite, write, figures_wanted, lambda folder: write_fit(fit, folder / "fit.npz"))

    state = "converged" if fit.converged else "not converged"
    rounds = counted(len(fit.changes), "round")
    lines = [f"Aligned {len(summary.signals)} signals in {rounds} and {timings['fit']:.1f} s: {state}."]
    lines += [f"  overlap: {fit.choices.overlap}", f"  kernel: {fit.choices.channels[''].kernel}"]
    lines += [f"  {key}: {value if isinstance(value, bool) else f'{value:.4f}'}" for key, value in scores.items()]
    return printable("\n".join(lines + notes))
