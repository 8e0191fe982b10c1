"""Score intervals under several priors of a proxy's lag behind its target, and count the warnings of a chance match.

Half the records are simulated. The others are stretches of one published target, buried at a made-up rate and aligned
to another, so that they differ as real records do.
"""

import dataclasses
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
from omegaconf import DictConfig

import bigmacs
from bigmacs.model.likelihoods import proxy
from bigmacs.results.proxy_fit import LEAST_MARGIN
from bigmacs.simulation import climate, proxy_core
from experiments.config import settings_from
from experiments.cores.common import study_data
from experiments.proxies.protocol import ProxyCase, target_in
from experiments.saving import save_metrics

# The shipped lag is last, so that the warnings are counted under it.
_LAGS = (proxy.LAG / 2, 2 * proxy.LAG, proxy.LAG)
# The record, its target, its sign, and the ages (ka) at which both are on one scale to a few centuries.
_PAIRS = (("china_speleothems", "ngrip", -1, 1, 60), ("ngrip", "china_speleothems", -1, 1, 60))
_TIES, _DRAWS = 14, 300


def case(number: int, folder: Path, seed: int) -> ProxyCase:
    """A record with known ages: a stretch of a published target if its `number` is even, and otherwise simulated."""
    rng = np.random.default_rng([seed, number])
    world, length = climate(100, rng), rng.uniform(15, 50)
    source, name, sign, youngest, oldest = _PAIRS[number // 2 % len(_PAIRS)]
    top = rng.uniform(youngest, oldest - length)
    made = proxy_core("core", world, rng, span=(top, top + length), values=int(rng.integers(60, 260)))
    (sst,) = made.core.proxies
    age, rows = made.true_age(sst.depth), np.linspace(0, len(sst) - 1, _TIES).astype(int)
    ties = np.c_[sst.depth, age][rows]
    if number % 2:
        return ProxyCase(f"simulated-{number}", np.c_[sst.depth, sst.value], world.target, 1, ties)
    record, target = target_in(folder, source), target_in(folder, name)
    within = age[:, None] + np.gradient(age)[:, None] * np.linspace(-0.6, 0.6, 15)
    values = np.interp(within, record.age, record.value).mean(axis=1)
    values += rng.normal(0, values.std() / 4, len(values))
    without_age_error = bigmacs.Target(name, target.age, target.value)
    return ProxyCase(f"{source}-{number}", np.c_[sst.depth, values], without_age_error, sign, ties)


def _aligned(cases: list[ProxyCase], seed: int) -> bigmacs.Result:
    cores = [each.core() for each in cases]
    return bigmacs.align(cores, seed=seed, settings={"sampler.draws": _DRAWS}, executor="serial")


def _warned(result: bigmacs.Result) -> float:
    margins = np.array([model.proxy_fits["proxy"].margin for model in result.age_models.values()])
    return float(np.mean(margins < LEAST_MARGIN))


def run(config: DictConfig, out: Path) -> str:
    settings, folder, rows = settings_from(config), study_data(config.data, "proxies"), []
    cases = [case(number, folder, settings.seed) for number in range(2 * config.cores)]
    for lag in _LAGS:
        with mock.patch.object(proxy, "LAG", lag):
            result = _aligned(cases, settings.seed)
        scores = pd.DataFrame([each.scores(result[each.name]) for each in cases])
        means, held = scores[["interval_score", "mean_error", "width"]].mean(), scores["held"] / scores["ties"]
        means["least_width"] = scores["width"].min()
        rows.append({"lag": lag, **means, "held_real": held[::2].mean(), "held_simulated": held[1::2].mean()})
    table = pd.DataFrame(rows)
    best = min(rows, key=lambda row: row["interval_score"])["lag"]
    made = cases[1::2]
    false = [dataclasses.replace(each, target=made[n - 1].target) for n, each in enumerate(made)]
    warned = {"true": _warned(result), "false": _warned(_aligned(false, settings.seed))}
    save_metrics({"scores": {"tried": rows, "lag": best, "warned": warned}}, config, out)
    return (
        f"Means over {len(cases)} records, in kyr.\n{table.to_string(index=False, float_format='%.3f')}\n"
        f"The least interval score is at {best:g} typical widths. {warned['true']:.0%} of the records are warned of "
        f"as chance matches, and {warned['false']:.0%} of the simulated ones when given another's target."
    )
