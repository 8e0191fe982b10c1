"""Choose the share of ΔR's variance that a core's dates have in common, and score it on other simulated cores."""

import dataclasses
import itertools
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from omegaconf import DictConfig

import bigmacs
from bigmacs.settings import update
from bigmacs.simulation import Simulated, simulate_core, true_stack
from experiments.config import settings_from
from experiments.cores.common import point_scores
from experiments.saving import save_metrics

_TRUTHS, _SHARES = (0.0, 0.5, 1.0), (0.0, 0.25, 0.5, 0.75, 1.0)
_KINDS = _ALONE, _WITH_TEPHRA, _WITH_D18O = ("dates alone", "with a tephra", "with d18O")
# From a well-studied coast to a site of which nothing is known (kyr).
_RESERVOIR_ERRORS = (0.05, 0.3)
_COVERAGE = 0.95
_TEPHRA_ERROR = 0.05  # kyr


def simulated(count: int, truth: float, seed: Sequence[int]) -> tuple[bigmacs.Stack, list[Simulated]]:
    """Simulate a stack, and cores with 20 dates and a tephra, whose dates share a fraction `truth` of ΔR variance."""
    stack, cores = true_stack(60, np.random.default_rng(seed)), []
    for number in range(1, count + 1):
        rng = np.random.default_rng([*seed, number])
        span, rate = (rng.uniform(0.5, 3), rng.uniform(10, 30)), np.exp(rng.uniform(np.log(0.04), np.log(0.25)))
        error = rng.uniform(*_RESERVOIR_ERRORS)
        name = f"simulated-{number}"
        each = simulate_core(name, stack, rng, span=span, rate=rate, values=60, dates=20, reservoir=(error, truth))
        depth = np.round(rng.uniform(0, each.depth[-1], 1), 3)
        tephra = bigmacs.Ages(depth, rng.normal(each.true_age(depth), _TEPHRA_ERROR), _TEPHRA_ERROR)
        cores.append(dataclasses.replace(each, core=dataclasses.replace(each.core, ages=tephra)))
    return stack, cores


def scores(
    stack: bigmacs.Stack, cores: list[Simulated], kind: str, share: float, settings: bigmacs.Settings
) -> dict[str, float]:
    """Mean 95% coverage, width and interval score (kyr), given the data `kind` and a shared ΔR variance `share`."""
    given = [each.core if kind == _WITH_TEPHRA else each.core.with_tables(ages=bigmacs.Ages()) for each in cores]
    changes = {"core.shared_delta_r": share, "proxies": "both" if kind == _WITH_D18O else "radiocarbon"}
    result, rows = bigmacs.align(given, stack, settings=update(settings, changes)), []
    for each in cores:
        depth = result[each.core.name].core.radiocarbon.depth
        scored = point_scores(result[each.core.name], depth, each.true_age(depth))
        rows.append({key: scored[key].mean() for key in ("coverage", "width", "interval_score")})
    table = pd.DataFrame(rows)
    return {**table.mean(), "coverage_error": table["coverage"].std() / len(rows) ** 0.5}


def _table(
    count: int, seed: Sequence[int], kinds: Sequence[str], shares: Sequence[float], settings: bigmacs.Settings
) -> pd.DataFrame:
    rows = []
    for truth in _TRUTHS:
        stack, cores = simulated(count, truth, seed)
        for kind, share in itertools.product(kinds, shares):
            rows.append({"cores": kind, "truth": truth, "share": share, **scores(stack, cores, kind, share, settings)})
    return pd.DataFrame(rows).set_index(["cores", "truth", "share"]).sort_index()


def run(config: DictConfig, out: Path) -> str:
    settings = settings_from(config)
    tried = _table(config.cores, (settings.seed, 0), [_ALONE], _SHARES, settings)
    # Intervals that are too narrow are the worse fault, so the share is the least at which none are.
    worst = tried["coverage"].groupby("share").min()
    chosen = next((share for share in _SHARES if worst[share] >= _COVERAGE), _SHARES[-1])
    fresh = _table(config.cores, (settings.seed, 1), _KINDS, sorted({0.0, chosen}), settings)
    tables = {name: table.reset_index().to_dict("records") for name, table in (("tried", tried), ("fresh", fresh))}
    save_metrics({"scores": {"simulated": True, "chosen": chosen, **tables}}, config, out)
    heading = "These cores are simulated. `truth` is the share in their dates, and widths and scores are in kyr."
    verdict = f"The least share that holds {_COVERAGE:.0%} under every truth is {chosen:g}. On other cores:"
    return "\n\n".join([heading, tried.to_string(float_format="%.3f"), verdict, fresh.to_string(float_format="%.3f")])
