"""Fit the constants of a proxy's likelihood on real records, by one step of a coordinate search from the shipped ones.

The criterion is the mean of five log scores: those of the temperature records' withheld dates in their three tests, and
those of known ages in stretches of one published target that are aligned to another, between and beyond given ages.
No step is taken at which a proxy does much harm between close dates.
"""

import dataclasses
import functools
from pathlib import Path
from typing import cast
from unittest import mock

import numpy as np
import pandas as pd
import scipy
from omegaconf import DictConfig

import bigmacs
from bigmacs.model.likelihoods import proxy
from bigmacs.settings import update
from experiments.config import settings_from
from experiments.cores.common import study_data
from experiments.proxies import lag, temperatures
from experiments.proxies.protocol import ProxyCase
from experiments.saving import save_metrics
from sagpr import Workers

# Each constant is tried this much higher and lower: by a factor, or for `following` by a factor on its odds.
_STEPS = {"following": 2.5, "redraws": 2.5, "power": 1.2, "optimism": 1.7, "decay": 1.5, "contrast": 1.7, "lag": 1.7}
# The σ (kyr) within which two published targets are on one time scale.
_KNOWN_TO = 0.15
# Which of a stretch's ties are given as ages: its ends, or its upper third.
_GIVEN_TIES = {"stretches, ends": [0, -1], "stretches, beyond": [0, 1, 2, 3]}
# Between close dates a proxy has little to add. It may lose at most this much log score there, against the dates alone.
_MOST_LOST = 0.03
# Roughly the seconds that one core adds to each set of constants.
_SECONDS = 3.0


def shipped() -> dict[str, float]:
    """The constants that the package uses, by name."""
    return dataclasses.asdict(proxy.PRIOR) | {"lag": proxy.LAG}


def neighbours(constants: dict[str, float]) -> dict[str, dict[str, float]]:
    """The sets of constants to try, by label: these, and then each with one of them lowered or raised."""
    tried = {"shipped": constants}
    for name, step in _STEPS.items():
        for factor in (1 / step, step):
            value = factor * constants[name]
            value /= value + 1 - constants[name] if name == "following" else 1
            tried[f"{name} {value:.3g}"] = constants | {name: value}
    return tried


def _scores(
    constants: dict[str, float], records: temperatures.Records, stretches: list[ProxyCase], settings: bigmacs.Settings
) -> pd.DataFrame:
    """The scores of all the withheld dates and known ages under some `constants`. Each stretch is a site of its own."""
    prior = dataclasses.replace(proxy.PRIOR, **{name: value for name, value in constants.items() if name != "lag"})
    with mock.patch.object(proxy, "PRIOR", prior), mock.patch.object(proxy, "LAG", constants["lag"]):
        tables = [records.predict(settings)]
        for test, given in _GIVEN_TIES.items():
            result = bigmacs.align([each.core(given) for each in stretches], settings=settings)
            for number, case in enumerate(stretches, 1):
                depth, age = np.delete(case.ties, given, axis=0).T
                density = scipy.stats.norm.pdf(result[case.name].ensemble(depth).to_numpy().T, age, _KNOWN_TO).mean(0)
                log_score = np.log(0.99 * density + 0.01 / 50)
                tables.append(pd.DataFrame({"log_score": log_score, "test": test, "site": -number}))
    return pd.concat(tables, ignore_index=True)


def gains(scores: dict[str, pd.DataFrame]) -> pd.DataFrame:
    """[sites, sets of constants]: each site's contribution to each set's gain in the criterion over the shipped set."""
    base = scores["shipped"]
    weight = 1 / base.groupby("test")["site"].transform("size") / base["test"].nunique()
    differences = {label: weight * (each["log_score"] - base["log_score"]) for label, each in scores.items()}
    return pd.DataFrame(differences).groupby(base["site"]).sum()


def chosen(by_site: pd.DataFrame) -> str:
    """The set of constants that gains the most beyond its standard error over the sites, or else the shipped set."""
    return str((by_site.sum() - by_site.std() * len(by_site) ** 0.5).idxmax())


def run(config: DictConfig, out: Path) -> str:
    settings, tried = settings_from(config), neighbours(shipped())
    records, folder = (
        temperatures.Records.read(study_data(config.data, "temperatures")),
        study_data(config.data, "proxies"),
    )
    stretches = [lag.case(2 * number, folder, settings.seed) for number in range(config.cores)]
    serial = update(settings, {"executor.kind": "serial"})
    with Workers(settings.executor, True, _SECONDS * len(tried) * (len(records.cores) + len(stretches))) as workers:
        tasks = [functools.partial(_scores, constants, records, stretches, serial) for constants in tried.values()]
        scores = dict(zip(tried, workers.map(tasks, "Trying"), strict=True))
    by_site, alone = gains(scores), records.predict(settings, with_proxy=False)
    table = pd.DataFrame({"gain": by_site.sum(), "error": by_site.std() * len(by_site) ** 0.5})
    table = table.join(
        pd.DataFrame({label: each.groupby("test")["log_score"].mean() for label, each in scores.items()}).T
    )
    least = alone[alone["test"] == "between"]["log_score"].mean() - _MOST_LOST
    by_site = by_site.loc[:, (table["between"] >= least) | (table.index == "shipped")]
    # Each site is scored under the constants that the other sites choose.
    choices = {site: scores[chosen(by_site.drop(site))] for site in set(records.sites.values())}
    unseen = pd.concat([each[each["site"] == site] for site, each in choices.items()]).sort_index()
    held_out = temperatures.table(cast(pd.DataFrame, unseen), alone)
    best = chosen(by_site)
    rows = {name: row.dropna().to_dict() for name, row in held_out.iterrows()}
    save_metrics({"scores": {"tried": table.to_dict("index"), "constants": tried[best], "unseen": rows}}, config, out)
    advice = (
        "No step gains more than its error without harm between dates."
        if best == "shipped"
        else f"Take {best}, and run this again."
    )
    return (
        f"The gain in mean log score over the shipped constants, its standard error, and each part's log score:\n"
        f"{table.to_string(float_format='%.3f')}\n{advice}\n\nEach site, under the step that the others choose:\n"
        f"{held_out.to_string(float_format='%.3f', na_rep='')}"
    )
