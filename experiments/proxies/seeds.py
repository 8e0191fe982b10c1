"""Date each real proxy record with several seeds, and measure how far their 95% intervals are from overlapping."""

import dataclasses
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from omegaconf import DictConfig

import bigmacs
from bigmacs.arrays import Floats
from bigmacs.settings import update
from experiments.config import settings_from
from experiments.cores import dated
from experiments.cores.common import study_data
from experiments.proxies import cases, temperatures
from experiments.proxies.protocol import ProxyCase
from experiments.saving import save_metrics


def set_ups(records: temperatures.Records, tied: Sequence[ProxyCase]) -> Iterator[tuple[str, list[bigmacs.Core]]]:
    """Yield (label, cores) for each choice of the ages that the temperature `records` and the `tied` ones are given."""
    yield "temperatures, all dates", list(records.cores)
    for test, withheld in temperatures.TESTS.items():
        cores = [dated.without(core, withheld(np.arange(len(core.radiocarbon)))) for core in records.cores]
        yield f"temperatures, {test}", cores
    tied = [dataclasses.replace(each, name=f"{each.name} on {each.target.name}") for each in tied]
    yield "tied records, both end ages", [each.core() for each in tied]
    yield "tied records, upper third", [each.core(range(len(each.ties) // 3)) for each in tied]
    yield "tied records, top age alone", [each.core([0]) for each in tied]


def least_overlap(low: Floats, high: Floats) -> float:
    """The least length that two seeds' intervals [depths, seeds] share, over the narrower's. Negative if apart."""
    common = np.minimum(high[..., None], high[:, None]) - np.maximum(low[..., None], low[:, None])
    return float((common / np.minimum((high - low)[..., None], (high - low)[:, None])).min())


def agreement(cores: Sequence[bigmacs.Core], settings: bigmacs.Settings, seeds: int) -> pd.DataFrame:
    """For each core, the `least_overlap` of some seeds' 95% intervals, and the σ of its first proxy's `margin`."""
    results = [bigmacs.align(cores, settings=update(settings, {"seed": settings.seed + n})) for n in range(seeds)]
    rows = {}
    for name in (core.name for core in cores):
        low, high = np.array([each[name].ages()[["lower_95", "upper_95"]] for each in results]).T
        margins = pd.Series([next(iter(each[name].proxy_fits.values())).margin for each in results])
        rows[name] = {"overlap": least_overlap(low, high), "margin_sigma": margins.std()}
    return pd.DataFrame.from_dict(rows, orient="index")


def run(config: DictConfig, out: Path) -> str:
    records = temperatures.Records.read(study_data(config.data, "temperatures"))
    tied = [cases.case_in(study_data(config.data, "proxies"), *each) for each in cases.CASES]
    rows = {}
    for label, cores in set_ups(records, tied):
        found = agreement(cores, settings_from(config), config.seeds)
        rows[label] = {
            "records": len(found),
            "apart": int((found["overlap"] <= 0).sum()),
            "least_overlap": found["overlap"].min(),
            "in": found["overlap"].idxmin(),
            "median_margin_sigma": found["margin_sigma"].median(),
            "greatest_margin_sigma": found["margin_sigma"].max(),
        }
    save_metrics({"scores": rows}, config, out)
    shown = pd.DataFrame.from_dict(rows, orient="index").to_string(float_format="%.2f")
    return (
        f"The overlap of {config.seeds} seeds' 95% intervals, as a share of the narrower, at the worst depth.\n{shown}"
    )
