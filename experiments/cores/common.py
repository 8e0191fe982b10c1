"""What the core experiments share: where their data are, and how they are scored."""

import os
from pathlib import Path

import numpy as np

import bigmacs
from bigmacs.cli.terminal import counted
from bigmacs.data.downloads import CURRENT, OLDER, fetch, fetch_folder
from bigmacs.data.simulation import Simulated


def published_run(name: str) -> bigmacs.Project:
    """One of the authors' run folders: DNEA, ITWA or GIK13289_2."""
    return bigmacs.read(fetch_folder(f"{CURRENT}/Inputs/{name}"))


def older_core(name: str) -> bigmacs.Core:
    """A core that only the authors' older commit has: GeoB9526-5 or SU90-08."""
    return bigmacs.read(fetch_folder(f"{OLDER}/Cores/{name}")).cores[0]


def published_table(path: str) -> np.ndarray:
    """One of the authors' output tables."""
    return np.loadtxt(fetch(f"{CURRENT}/Outputs/{path}"), skiprows=1, encoding="latin-1")


def study_data(given: str | None, part: str) -> Path:
    """The folder `given`, or else `part` of the collection of other studies' data, which is not downloaded."""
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
    """The mean width of the 95% interval (kyr), at the model's own depths or at those given."""
    ages = model.ages(depth)
    return float((ages["upper_95"] - ages["lower_95"]).mean())


def against_table(model: bigmacs.AgeModel, table: np.ndarray) -> dict[str, float]:
    """A core's ages beside a table of the MATLAB program, at the depths that both have (kyr)."""
    table = table[(table[:, 0] >= model.depth[0]) & (table[:, 0] <= model.depth[-1])]
    ages = model.ages(table[:, 0])
    return {
        "distance": float(np.abs(ages["median"] - table[:, 3]).mean()),
        "width": mean_width(model, table[:, 0]),
        "published_width": float((table[:, 6] - table[:, 1]).mean()),
    }


def against_stack(stack: bigmacs.Stack, other: bigmacs.Stack, oldest: float) -> dict[str, float]:
    """One stack beside another, at the other's ages up to `oldest` that both cover."""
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
        ages, truth = result[each.core.name].ages(each.core.d18o.depth), each.true_age(each.core.d18o.depth)
        inside = (ages["lower_95"] <= truth) & (truth <= ages["upper_95"])
        rows.append(
            [inside.mean(), np.abs(ages["median"] - truth).mean(), (ages["upper_95"] - ages["lower_95"]).mean()]
        )
    coverage, error, width = np.mean(rows, axis=0).tolist()
    return {
        "cores": len(rows),
        "coverage": coverage,
        "error": error,
        "median_error": float(np.median(rows, axis=0)[1]),
        "width": width,
    }


def built(result: bigmacs.Result) -> bigmacs.Stack:
    """The stack of a result that built one."""
    assert result.stack is not None
    return result.stack


def describe(result: bigmacs.Result) -> str:
    """One line on what a run did."""
    warnings = counted(sum(note.level == "warning" for note in result.notes), "warning")
    state = "converged" if result.converged else "NOT converged"
    made = (
        f"Stacked {len(result.age_models)} cores in {counted(len(result.changes), 'round')}"
        if result.stack
        else f"Dated {len(result.age_models)} cores"
    )
    return f"{made} with the {result.settings.model.name} model: {state}, {warnings} (see metrics.json)."
