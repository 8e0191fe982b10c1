"""Test the coverage of absolute ages, which include the error of the target's time scale, when that scale is wrong."""

from pathlib import Path

import numpy as np
import pandas as pd
from omegaconf import DictConfig

import bigmacs
from bigmacs.results.age_model import OUTLIER
from bigmacs.simulation import Climate, Simulated, climate, proxy_core
from experiments.config import settings_from
from experiments.cores.common import point_scores
from experiments.saving import save_metrics

# By name: whether the scale's error is counted, and how many radiocarbon dates a core has.
KINDS = {"smooth": (False, 0), "counted": (True, 0), "smooth, with dates": (False, 8), "counted, with dates": (True, 8)}
_OLDEST, _AGE_ERROR, _END_ERROR, _VALUES = 60.0, 1.5, 3.0, 150


def simulated(kind: str, number: int, seed: int) -> tuple[Climate, Simulated]:
    """Simulate a target with a wrong time scale, and a core of 25 to 40 kyr with dates or else loose end ages."""
    (counted, dates), rng = KINDS[kind], np.random.default_rng([seed, list(KINDS).index(kind), number])
    world, top = climate(_OLDEST, rng, _AGE_ERROR, counted), rng.uniform(4, 10)
    span, ends = (top, top + rng.uniform(25, 40)), None if dates else _END_ERROR
    return world, proxy_core(f"simulated-{number}", world, rng, span=span, values=_VALUES, dates=dates, end_error=ends)


def scores(kind: str, count: int, settings: bigmacs.Settings) -> dict[str, float]:
    """Mean 95% coverage and width (kyr) on simulated cores, with (absolute) and without (default) the scale's error."""
    made, rows = [simulated(kind, number, settings.seed) for number in range(count)], []
    result = bigmacs.align([each.core for _, each in made], settings=settings)
    for world, each in made:
        model = result[each.core.name]
        true = each.true_age(model.depth)
        absolute, default = (point_scores(ages, model.depth, true) for ages in (model.absolute(), model))
        on_scale = point_scores(model, model.depth, np.interp(true, world.age, world.scale))["coverage"]
        row = {"absolute": absolute["coverage"], "default": default["coverage"], "default_on_scale": on_scale}
        row |= {"absolute_width": absolute["width"], "default_width": default["width"]}
        outliers = float((model.radiocarbon_outlier > OUTLIER).sum())
        rows.append({key: values.mean() for key, values in row.items()} | {"outliers": outliers})
    table = pd.DataFrame(rows)
    return {**table.mean(), "absolute_error": float(table["absolute"].std()) / count**0.5}


def run(config: DictConfig, out: Path) -> str:
    found = {kind: scores(kind, config.cores, settings_from(config)) for kind in KINDS}
    save_metrics({"scores": {"simulated": True, **found}}, config, out)
    return (
        "These cores are simulated. The first two columns are the shares of the true calendar ages that the 95%\n"
        "intervals hold, and the third that of the true ages on the target's scale. Outliers are per core.\n"
        + pd.DataFrame.from_dict(found, orient="index").to_string(float_format="%.3f")
    )
