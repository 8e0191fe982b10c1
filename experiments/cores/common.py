"""The data loaders and scores that the experiments on cores share."""

import os
from pathlib import Path

import numpy as np

import bigmacs
from bigmacs.data.downloads import CURRENT, OLDER, fetch, fetch_folder
from bigmacs.phrases import counted
from bigmacs.simulation import Simulated


def published_run(name: str) -> bigmacs.Project:
    """Download and read one of the BIGMACS authors' input folders: DNEA, ITWA or GIK13289_2."""
    return bigmacs.read(fetch_folder(f"{CURRENT}/Inputs/{name}"))


def older_core(name: str) -> bigmacs.Core:
    """Download and read a core that only an older commit of the authors' repository has: GeoB9526-5 or SU90-08."""
    return bigmacs.read(fetch_folder(f"{OLDER}/Cores/{name}")).cores[0]


def published_table(path: str) -> np.ndarray:
    """Download the text table at `path` under Outputs/ in the authors' repository, and return its numbers."""
    return np.loadtxt(fetch(f"{CURRENT}/Outputs/{path}"), skiprows=1, encoding="latin-1")


def study_data(given: str | None, part: str) -> Path:
    """Find the data folder named `part`: in or at `given`, or else in default places such as $BIGMACS_TEST_DATA."""
    if given is not None:
        return Path(given) / part if (Path(given) / part).is_dir() else Path(given)
    mirror = os.environ.get("BIGMACS_DATA")
    roots = [os.environ.get("BIGMACS_TEST_DATA"), mirror and Path(mirror).parent, "../shared/data"]
    for root in filter(None, roots):
        if (Path(root) / part).is_dir():
            return Path(root) / part
    raise bigmacs.InputError(
        f"This experiment needs the folder {part}: give data=DIR. docs/experiments.md says where it is from."
    )


def mean_width(model: bigmacs.AgeModel, depth: np.ndarray | None = None) -> float:
    """The mean width (kyr) of the 95% age intervals at each `depth` (m); by default, at the age model's own depths."""
    ages = model.ages(depth)
    return float((ages["upper_95"] - ages["lower_95"]).mean())


def point_scores(model: bigmacs.AgeModel, depth: np.ndarray, true: np.ndarray) -> dict[str, np.ndarray]:
    """At each depth: whether the 95% interval holds the `true` age, the median's error, the width, the interval score.

    The interval score (Gneiting and Raftery, 2007) is the width plus 2 / 0.05 times any miss, in kyr.
    """
    low, median, high = model.ages(depth)[["lower_95", "median", "upper_95"]].to_numpy().T
    miss, width = np.abs(true - true.clip(low, high)), high - low
    return {"coverage": miss == 0, "error": np.abs(median - true), "width": width, "interval_score": width + 40 * miss}


def against_table(model: bigmacs.AgeModel, table: np.ndarray) -> dict[str, float]:
    """The mean distance (kyr) of median ages from those in a `table` of the MATLAB program, and both 95% widths."""
    depth, lower_95, _, median, _, _, upper_95 = table.T
    both = (depth >= model.depth[0]) & (depth <= model.depth[-1])
    return {
        "distance": float(np.abs(model.ages(depth[both])["median"] - median[both]).mean()),
        "width": mean_width(model, depth[both]),
        "published_width": float((upper_95 - lower_95)[both].mean()),
    }


def against_stack(stack: bigmacs.Stack, other: bigmacs.Stack, oldest: float) -> dict[str, float]:
    """The rms difference (‰), σ ratio and correlation of `stack` to `other`, where they overlap, to `oldest` (ka)."""
    rows = (other.age >= stack.age[0]) & (other.age <= min(oldest, stack.age[-1]))
    mean, sigma = stack.at(other.age[rows])
    difference = mean - other.mean[rows]
    return {
        "from_ka": float(other.age[rows][0]),
        "to_ka": float(other.age[rows][-1]),
        "rms": float(np.sqrt(np.mean(difference**2))),
        "rms_without_offset": float(difference.std()),
        "sigma_ratio": float(np.median(sigma / other.sigma[rows])),
        "correlation": float(np.corrcoef(mean, other.mean[rows])[0, 1]),
    }


def against_truth(result: bigmacs.Result, cores: list[Simulated]) -> dict[str, float]:
    """The mean over simulated cores of their 95% coverage, absolute error and width at the δ18O depths (kyr)."""
    rows = []
    for each in (each for each in cores if each.core.name in result.age_models):
        scores = point_scores(result[each.core.name], each.core.d18o.depth, each.true_age(each.core.d18o.depth))
        rows.append([scores[key].mean() for key in ("coverage", "error", "width")])
    coverage, error, width = np.mean(rows, axis=0).tolist()
    _, median_error, _ = np.median(rows, axis=0).tolist()
    return {"cores": len(rows), "coverage": coverage, "error": error, "median_error": median_error, "width": width}


def built(result: bigmacs.Result) -> bigmacs.Stack:
    """`result.stack`, asserted not to be None."""
    assert result.stack is not None
    return result.stack


def describe(result: bigmacs.Result) -> str:
    """A one-line summary of a run: its cores, model, convergence and number of warnings."""
    warnings = counted(sum(note.level == "warning" for note in result.notes), "warning")
    state = "converged" if result.converged else "NOT converged"
    cores = f"{len(result.age_models)} cores"
    made = f"Stacked {cores} in {counted(len(result.changes), 'round')}" if result.stack else f"Dated {cores}"
    return f"{made} with the {result.settings.model.name} model: {state}, {warnings} (see metrics.json)."
