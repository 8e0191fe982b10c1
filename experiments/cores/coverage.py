"""How often each model's 95% intervals hold the true age, on simulated cores that none of them describes exactly."""

from pathlib import Path

import numpy as np
import pandas as pd
from omegaconf import DictConfig

import bigmacs
from bigmacs.data.simulation import late_pleistocene_cores, true_stack
from bigmacs.writing.folder import atomic_folder
from bigmacs.writing.tables import write_json
from experiments.config import settings_from
from experiments.cores.common import against_truth

# Each made-up climate serves this many cores, so that the score does not hang on one.
_CORES_PER_STACK = 25


def run(config: DictConfig, out: Path) -> str:
    settings = settings_from(config)
    rng, rows = np.random.default_rng(settings.seed), []
    for done in range(0, config.cores, _CORES_PER_STACK):
        stack = true_stack(200, rng)
        cores = late_pleistocene_cores(stack, min(_CORES_PER_STACK, config.cores - done), rng)
        for model in config.models:
            result = bigmacs.align([each.core for each in cores], stack, model=model, settings=settings, progress=True)
            rows += [
                {"model": model, **against_truth(result, [each])}
                for each in cores
                if each.core.name in result.age_models
            ]
    groups = pd.DataFrame(rows).groupby("model", sort=False)
    table = (
        groups[["coverage", "error", "width"]]
        .mean()
        .assign(coverage_error=groups["coverage"].sem(), cores=groups.size())
    )
    with atomic_folder(out, config.overwrite) as folder:
        write_json(folder / "metrics.json", {"scores": {"simulated": True, **table.to_dict("index")}})
    return f"These cores are simulated. Errors and widths are in kyr.\n{table.to_string(float_format='%.3f')}"
