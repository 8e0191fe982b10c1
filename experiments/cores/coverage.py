"""How often each model's 95% intervals hold the true age, on simulated cores that no model describes exactly."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from omegaconf import DictConfig

import bigmacs
from bigmacs.simulation import Simulated, late_pleistocene_cores, long_cores, rough_stack, true_stack
from experiments.config import settings_from
from experiments.cores.common import against_truth
from experiments.saving import save_metrics

# Each made-up climate serves this many cores, so that the score does not hang on one.
_CORES_PER_STACK = 25
# As many as DNEA has.
_SMALL_STACK = 6


def single(count: int, models: Sequence[str], settings: bigmacs.Settings) -> pd.DataFrame:
    """Each model's 95% coverage, age error and width (kyr) on `count` simulated cores, aligned to their true stack."""
    rng, rows = np.random.default_rng(settings.seed), []
    for done in range(0, count, _CORES_PER_STACK):
        stack = true_stack(200, rng)
        cores = late_pleistocene_cores(stack, min(_CORES_PER_STACK, count - done), rng)
        for model in models:
            result = bigmacs.align([each.core for each in cores], stack, model=model, settings=settings, progress=True)
            rows += _rows(model, result, cores)
    return _table(rows)


def small_stacks(count: int, settings: bigmacs.Settings) -> pd.DataFrame:
    """95% coverage, age error and width (kyr) in `count` stacks of six simulated cores, begun from a blurred stack."""
    rng, rows = np.random.default_rng(settings.seed), []
    for _ in range(count):
        truth = true_stack(170, rng)
        cores = late_pleistocene_cores(truth, _SMALL_STACK, rng)
        result = bigmacs.build_stack([each.core for each in cores], rough_stack(truth), settings=settings)
        rows += _rows(f"in stacks of {_SMALL_STACK}", result, cores)
    return _table(rows)


def large_stack(settings: bigmacs.Settings) -> tuple[bigmacs.Result, bigmacs.Stack, list[Simulated]]:
    """Simulate 224 cores (2.7 Myr, 100,000 points) and stack them. Returns the result, true stack and cores."""
    rng = np.random.default_rng(settings.seed)
    truth = true_stack(2800, rng)
    cores = long_cores(truth, 224, 100_000, rng)
    inputs = [each.core for each in cores]
    return bigmacs.build_stack(inputs, rough_stack(truth), settings=settings, progress=True), truth, cores


def large_stack_table(settings: bigmacs.Settings) -> pd.DataFrame:
    """The 95% coverage, age error and interval width (kyr) of the 224 simulated cores of `large_stack`."""
    result, _, cores = large_stack(settings)
    return _table(_rows(f"in a stack of {len(cores)}", result, cores))


def _rows(label: str, result: bigmacs.Result, cores: list[Simulated]) -> list[dict[str, object]]:
    return [{"model": label, **against_truth(result, [each])} for each in cores if each.core.name in result.age_models]


def _table(rows: list[dict[str, object]]) -> pd.DataFrame:
    groups = pd.DataFrame(rows).groupby("model", sort=False)
    means = groups[["coverage", "error", "width"]].mean()
    return means.assign(coverage_error=groups["coverage"].sem(), cores=groups.size())


def run(config: DictConfig, out: Path) -> str:
    table = single(config.cores, config.models, settings_from(config))
    save_metrics({"scores": {"simulated": True, **table.to_dict("index")}}, config, out)
    return f"These cores are simulated. Errors and widths are in kyr.\n{table.to_string(float_format='%.3f')}"
