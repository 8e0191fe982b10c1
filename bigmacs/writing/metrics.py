"""The figures of a run or a validation, as `metrics.json` holds them."""

import dataclasses
from typing import Any

import numpy as np

from bigmacs.data.stacks import Stack
from bigmacs.results.age_model import OUTLIER, AgeModel
from bigmacs.results.record import RunRecord
from bigmacs.results.scores import ValidationScores
from bigmacs.writing.names import file_stems

VALIDATION_FORMAT_VERSION = 1


def core_metrics(model: AgeModel) -> dict[str, Any]:
    """One core's figures. Shift and scale are None where no δ18O was used."""
    ages, has_d18o = model.ages(), len(model.core.d18o) > 0
    outliers = {"d18o": model.d18o_outlier, "radiocarbon": model.radiocarbon_outlier, "ages": model.ages_outlier}
    return {
        "depth_range": [model.depth[0], model.depth[-1]],
        "age_range": [ages["median"].iloc[0], ages["median"].iloc[-1]],
        "mean_width_95": (ages["upper_95"] - ages["lower_95"]).mean(),
        "shift": model.shift if has_d18o else None,
        "scale": model.scale if has_d18o else None,
        "priors": model.priors,
        "alignments": [each.probability for each in model.alignments()],
        "deciding_depth": model.deciding_depth(),
        "observations": {kind: len(probability) for kind, probability in outliers.items()},
        "outliers": {kind: int((probability > OUTLIER).sum()) for kind, probability in outliers.items()},
        "diagnostics": dataclasses.asdict(model.diagnostics),
    }


def _stack_metrics(stack: Stack | None) -> dict[str, Any] | None:
    if stack is None:
        return None
    return {"name": stack.name, "age_range": [stack.age[0], stack.age[-1]], "median_sigma": np.median(stack.sigma)}


def run_metrics(result: RunRecord) -> dict[str, Any]:
    """The whole run's figures. Only `timings` differs between two runs with one seed."""
    stems = file_stems(result.age_models)
    notes = {
        level: [{"core": note.core, "message": note.message} for note in result.notes if note.level == level]
        for level in ("warning", "info")
    }
    return {
        "model": result.settings.model.name,
        "seed": result.settings.seed,
        "converged": result.converged,
        "changes": result.changes,
        "target": _stack_metrics(result.target),
        "stack": _stack_metrics(result.stack),
        "cores": {name: {"file": stems[name], **core_metrics(model)} for name, model in result.age_models.items()},
        "failures": result.failures,
        "warnings": notes["warning"],
        "notes": notes["info"],
        "versions": result.versions,
        "timings": result.timings,
    }


def validation_metrics(scores: ValidationScores) -> dict[str, Any]:
    """A validation's figures, notes and settings."""
    return {
        "format_version": VALIDATION_FORMAT_VERSION,
        "scores": scores.table().to_dict("index"),
        "notes": [dataclasses.asdict(note) for note in scores.notes],
        "settings": dataclasses.asdict(scores.settings),
    }
