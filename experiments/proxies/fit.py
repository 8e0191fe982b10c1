"""Fit the constants of a proxy's match, or of its search, by one step of a coordinate search from the shipped ones.

The criterion is the mean of five log scores: those of the temperature records' withheld dates in their three tests, and
those of known ages in stretches of one published target that are aligned to another, between and beyond given ages.
No step is taken at which a proxy does much harm between close dates, holds too few dates, or takes much longer.
"""

import dataclasses
import functools
import time
from collections.abc import Sequence
from pathlib import Path
from typing import cast

import numpy as np
import pandas as pd
import scipy
from omegaconf import DictConfig

import bigmacs
from bigmacs.arrays import Floats
from bigmacs.settings import update
from experiments.config import settings_from
from experiments.cores.common import study_data
from experiments.proxies import constants, lag, temperatures
from experiments.proxies.protocol import ProxyCase
from experiments.saving import save_metrics
from sagpr import Workers

# The σ (kyr) within which two published targets are on one time scale.
_KNOWN_TO = 0.15
# The rows of the ties in a stretch's upper third. Below them its log rate is shifted by up to the second of these.
_UPPER_THIRD, _RATE_CHANGE = [0, 1, 2, 3], 1.0
# Between close dates a proxy has little to add. It may lose at most this much log score there, against the dates alone.
_MOST_LOST = 0.03
# In each test of the temperature records, the 95% intervals must hold this share of the withheld dates.
_LEAST_INSIDE = 0.93
# A step may take this many times the shipped time. Being the best of a dozen, it must gain so many standard errors.
_SLOWEST, _ERRORS = 1.1, 2.0
# Roughly the seconds that one core adds to each set of constants.
_SECONDS = 3.0


def _with_rate_change(case: ProxyCase, rng: np.random.Generator) -> ProxyCase:
    """The case with its sedimentation rate changed for good below its upper third, by a random factor."""
    bend, factor = case.ties[_UPPER_THIRD[-1], 0], np.exp(rng.uniform(-_RATE_CHANGE, _RATE_CHANGE))

    def moved(rows: Floats) -> Floats:
        return np.c_[rows[:, 0] + (factor - 1) * (rows[:, 0] - bend).clip(min=0), rows[:, 1]]

    return dataclasses.replace(case, record=moved(case.record), ties=moved(case.ties))


def _stretch_scores(stretches: Sequence[ProxyCase], given: list[int], settings: bigmacs.Settings) -> pd.DataFrame:
    """The scores of the ties that are not in the rows `given`. Each stretch is a site of its own, numbered from -1."""
    result, tables = bigmacs.align([each.core(given) for each in stretches], settings=settings), []
    for number, case in enumerate(stretches, 1):
        depth, age = np.delete(case.ties, given, axis=0).T
        draws = result[case.name].ensemble(depth).to_numpy().T
        log_score = np.log(0.99 * scipy.stats.norm.pdf(draws, age, _KNOWN_TO).mean(0) + 0.01 / 50)
        inside = np.abs(scipy.stats.norm.cdf(age, draws, _KNOWN_TO).mean(0) - 0.5) < 0.475
        tables.append(pd.DataFrame({"log_score": log_score, "inside": inside.astype(float), "site": -number}))
    return pd.concat(tables)


def _scores(
    values: dict[str, float], records: temperatures.Records, stretches: list[ProxyCase], settings: bigmacs.Settings
) -> tuple[pd.DataFrame, float]:
    """The scores of all the withheld dates and known ages under some `values` of the constants, and the CPU seconds."""
    bigmacs.align(stretches[0].core(), settings=settings)  # Compiling is not timed.
    rng, began = np.random.default_rng(settings.seed), time.process_time()
    changed = [_with_rate_change(each, rng) for each in stretches]
    with constants.using(values):
        tables = [
            records.predict(settings),
            _stretch_scores(stretches, [0, -1], settings).assign(test="stretches, ends"),
            _stretch_scores(changed, _UPPER_THIRD, settings).assign(test="stretches, beyond"),
        ]
    return pd.concat(tables, ignore_index=True), time.process_time() - began


def gains(scores: dict[str, pd.DataFrame]) -> pd.DataFrame:
    """[sites, sets of constants]: each site's contribution to each set's gain in the criterion over the shipped set."""
    base = scores["shipped"]
    weight = 1 / base.groupby("test")["site"].transform("size") / base["test"].nunique()
    differences = {label: weight * (each["log_score"] - base["log_score"]) for label, each in scores.items()}
    return pd.DataFrame(differences).groupby(base["site"]).sum()


def chosen(by_site: pd.DataFrame) -> str:
    """The set of constants that gains the most beyond two standard errors over the sites, or else the shipped set."""
    return str((by_site.sum() - _ERRORS * by_site.std() * len(by_site) ** 0.5).idxmax())


def run(config: DictConfig, out: Path) -> str:
    settings = settings_from(config)
    tried = constants.neighbours(constants.SEARCH if config.search else constants.MATCH)
    records = temperatures.Records.read(study_data(config.data, "temperatures"))
    stretches = [lag.case(2 * n, study_data(config.data, "proxies"), settings.seed) for n in range(config.cores)]
    serial = update(settings, {"executor.kind": "serial"})
    with Workers(settings.executor, True, _SECONDS * len(tried) * (len(records.cores) + len(stretches))) as workers:
        tasks = [functools.partial(_scores, values, records, stretches, serial) for values in tried.values()]
        tables, seconds = zip(*workers.map(tasks, "Trying"), strict=True)
    scores, alone = dict(zip(tried, tables, strict=True)), records.predict(settings, with_proxy=False)
    by_site = gains(scores)
    table = pd.DataFrame({"gain": by_site.sum(), "error": by_site.std() * len(by_site) ** 0.5})
    table["time"] = np.array(seconds) / np.median(seconds)
    table = table.join(pd.DataFrame([each.groupby("test")["log_score"].mean() for each in tables], list(tried)))
    summaries = [temperatures.table(each, alone).dropna(subset="gain") for each in tables]
    table["least_inside"] = [each["inside_95"].min() for each in summaries]
    harmless = np.array([each["gain"]["between: with the proxy"] >= -_MOST_LOST for each in summaries])
    allowed = harmless & (table["least_inside"] >= _LEAST_INSIDE) & (table["time"] <= _SLOWEST)
    by_site = by_site.loc[:, allowed | (table.index == "shipped")]
    # Each site is scored under the constants that the other sites choose.
    choices = {site: scores[chosen(by_site.drop(site))] for site in by_site.index}
    unseen = cast(pd.DataFrame, pd.concat([each[each["site"] == site] for site, each in choices.items()]).sort_index())
    held_out, best = temperatures.table(unseen, alone), chosen(by_site)
    known = unseen[unseen["site"] < 0].groupby("test")[["inside", "log_score"]].mean()
    held_out = pd.concat([held_out, known.rename(columns={"inside": "inside_95"})])
    rows = {name: row.dropna().to_dict() for name, row in held_out.iterrows()}
    save_metrics({"scores": {"tried": table.to_dict("index"), "constants": tried[best], "unseen": rows}}, config, out)
    advice = (
        "No step that is allowed gains twice its error." if best == "shipped" else f"Take {best}, and run this again."
    )
    return (
        "The gain in mean log score over the shipped constants, its standard error, the time over the median time, "
        f"each part's log score, and the temperatures' least coverage:\n"
        f"{table.to_string(float_format='%.3f')}\n{advice}\n\n"
        f"Each site, under the step that the others choose:\n{held_out.to_string(float_format='%.3f', na_rep='')}"
    )
