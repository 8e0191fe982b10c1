"""Date the 25 Atlantic cores of Rand et al. (2024), and compare with what the MATLAB program gave for them."""

from pathlib import Path
from typing import Any

import numpy as np
from omegaconf import DictConfig

import bigmacs
from experiments.config import settings_from
from experiments.cores.common import against_table, describe, study_data
from experiments.saving import save_run


def scores(result: bigmacs.Result, runs: Path, folder: str) -> dict[str, Any]:
    """Each core's mean distance (kyr) from the MATLAB ages in `runs`/matlab_outputs/`folder`, and their median."""
    tables = runs / "matlab_outputs" / folder / "ages"
    theirs = {name: np.loadtxt(tables / f"{name}.txt", skiprows=1, encoding="latin-1") for name in result}
    cores = {name: against_table(result[name], table) for name, table in theirs.items()}
    return {"median_distance": float(np.median([core["distance"] for core in cores.values()])), "cores": cores}


def run(config: DictConfig, out: Path) -> str:
    runs = study_data(config.data, "runs")
    result = bigmacs.align(runs / config.folder, settings=settings_from(config), progress=True)
    scored = scores(result, runs, config.folder)
    save_run(result, scored, config, out)
    worst = sorted(scored["cores"].items(), key=lambda pair: -pair[1]["distance"])[:3]
    return (
        f"{describe(result)}\nMedian over cores of the mean distance from the original's ages: "
        f"{scored['median_distance']:.3f} kyr.\n"
        f"Farthest: {', '.join(f'{name} ' + format(core['distance'], '.2f') for name, core in worst)}."
    )
