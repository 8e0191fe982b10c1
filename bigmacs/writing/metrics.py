"""The summary statistics of a run or a validation, as `metrics.json` holds them."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from bigmacs.cores import ProxyTable
from bigmacs.data import Stack
from bigmacs.results.age_model import OUTLIER, AgeModel, outlier_probabilities
from bigmacs.results.record import RunRecord, ValidationScores
from bigmacs.results.record_ages import tie_scale

VALIDATION_FORMAT_VERSION = 1


def age_metrics(model: AgeModel) -> dict[str, Any]:
    """An age model's time scale, its median ages at top and base, and the mean width of its 95% interval (kyr)."""
    ages = model.ages()
    return {
        "ages_are": model.ages_are,
        "age_range": [ages["median"].iloc[0], ages["median"].iloc[-1]],
        "mean_width_95": (ages["upper_95"] - ages["lower_95"]).mean(),
    }


def core_metrics(model: AgeModel, absolute: AgeModel | None, stems: Mapping[str, str]) -> dict[str, Any]:
    """One core's entry in `metrics.json`. `absolute` ages include the target's age error; `stems` name proxy files."""
    has_d18o, outliers = len(model.core.d18o) > 0, outlier_probabilities(model)
    ties = model.core.ties
    added: Any = {**({"ties": ties} if len(ties) else {}), **model.core.added_tables}.items()
    return {
        "depth_range": [model.depth[0], model.depth[-1]],
        "time_scale": model.time_scale and model.time_scale.name,
        "time_scale_of_ties": tie_scale(model) if len(ties) else None,
        **age_metrics(model),
        "shift": model.shift if has_d18o else None,
        "scale": model.scale if has_d18o else None,
        "priors": model.priors,
        "alignments": [each.probability for each in model.alignments()],
        "deciding_depth": model.deciding_depth(),
        "observations": {kind: len(rows) for kind, rows in [*outliers.items(), *added]},
        "outliers": {kind: int((probability > OUTLIER).sum()) for kind, probability in outliers.items()},
        "diagnostics": dataclasses.asdict(model.diagnostics),
        "absolute": absolute and age_metrics(absolute),
        "proxies": {proxy.name: _proxy_metrics(proxy, model, stems[proxy.name]) for proxy in model.core.proxies},
    }


def _proxy_metrics(proxy: ProxyTable, model: AgeModel, stem: str) -> dict[str, Any]:
    """A proxy's entry in `metrics.json`: its file, target and number of values, and any outliers and fit."""
    figures = {"file": stem, "target": proxy.target and proxy.target.name, "observations": len(proxy)}
    if (fit := model.proxy_fits.get(proxy.name)) is None:
        return figures
    single = {key: value for key, value in vars(fit).items() if not isinstance(value, np.ndarray)}
    numbers = {key: value for key, value in single.items() if key not in ("name", "follows")}
    return {**figures, "outliers": int((fit.outlier > OUTLIER).sum()), **numbers}


def _stack_metrics(stack: Stack) -> dict[str, Any]:
    return {
        "name": stack.name,
        "proxy": stack.proxy,
        "age_range": [stack.age[0], stack.age[-1]],
        "median_sigma": np.median(stack.sigma),
        "median_age_error": None if stack.age_error is None else np.median(stack.age_error),
    }


def run_metrics(result: RunRecord, cores: Mapping[str, Any]) -> dict[str, Any]:
    """The contents of a run's `metrics.json`, given its `cores`' entries. With one seed, only `timings` varies."""
    notes = {
        level: [{"core": note.core, "message": note.message} for note in result.notes if note.level == level]
        for level in ("warning", "info")
    }
    return {
        "model": result.settings.model.name,
        "seed": result.settings.seed,
        "converged": result.converged,
        "changes": result.changes,
        "target": result.target and _stack_metrics(result.target),
        "stack": result.stack and _stack_metrics(result.stack),
        "cores": cores,
        "failures": result.failures,
        "warnings": notes["warning"],
        "notes": notes["info"],
        "versions": result.versions,
        "timings": result.timings,
    }


def validation_metrics(scores: ValidationScores) -> dict[str, Any]:
    """The contents of a cross-validation's `metrics.json`: its scores, notes and settings."""
    return {
        "format_version": VALIDATION_FORMAT_VERSION,
        "scores": scores.table().to_dict("index"),
        "notes": [dataclasses.asdict(note) for note in scores.notes],
        "settings": dataclasses.asdict(scores.settings),
    }
