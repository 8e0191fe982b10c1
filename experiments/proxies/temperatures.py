"""Does a proxy help? Withhold radiocarbon dates from cores with temperature records, and date them with and without."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import scipy.cluster.hierarchy
from numpy.typing import NDArray
from omegaconf import DictConfig

import bigmacs
from experiments.config import settings_from
from experiments.cores import dated
from experiments.cores.common import study_data
from experiments.saving import save_metrics

# Which of a core's n dates, in order of depth, are withheld.
TESTS: dict[str, Callable[[NDArray[np.int_]], NDArray[np.bool_]]] = {
    "ends": lambda row: (row > 0) & (row < len(row) - 1),
    "beyond": lambda row: row >= len(row) // 2,
    "between": dated.PROTOCOLS["between"],
}
# The σ of every date's ΔR (kyr), and the distance (degrees) within which records share a site.
_RESERVOIR_ERROR, _SAME_SITE = 0.2, 0.1


@dataclass(frozen=True)
class Records:
    """Cores that each have radiocarbon dates and one temperature record, and by name the number of each one's site."""

    cores: Sequence[bigmacs.Core]
    sites: dict[str, int]

    @staticmethod
    def read(folder: Path) -> "Records":
        """The cores of a folder's records.csv and dates.csv, whose columns docs/experiments.md gives."""
        if absent := [name for name in ("records.csv", "dates.csv") if not (folder / name).is_file()]:
            raise bigmacs.InputError(f"{folder} has no {absent[0]}. Give data= the folder of the temperature records.")
        values, dates = (pd.read_csv(folder / name).groupby("record") for name in ("records.csv", "dates.csv"))
        first, cores = values.first(), []
        for name, target in first["target"].items():
            own, record = dates.get_group(name), values.get_group(name)
            columns = own[["depth_m", "age_kyr", "error_kyr", "delta_r_kyr"]].to_numpy().T
            radiocarbon = bigmacs.Radiocarbon(columns[0], columns[1], columns[2], columns[3], _RESERVOIR_ERROR)
            proxy = bigmacs.Proxy("temperature", record["depth_m"], record["value"], target, 1)
            cores.append(bigmacs.Core(str(name), radiocarbon=radiocarbon, proxies=[proxy]))
        places = first[["lat", "lon"]].to_numpy()
        sites = scipy.cluster.hierarchy.fclusterdata(places, _SAME_SITE, "distance") if len(places) > 1 else [1]
        return Records(cores, dict(zip(first.index, map(int, sites), strict=True)))

    def predict(self, settings: bigmacs.Settings, with_proxy: bool = True) -> pd.DataFrame:
        """The scores of each withheld date by the absolute ages, with its `test` and its `site`."""
        cores, tables = [core if with_proxy else core.with_tables(proxies=()) for core in self.cores], []
        for test, withheld in TESTS.items():
            rows = [withheld(np.arange(len(core.radiocarbon))) for core in cores]
            result = bigmacs.align(list(map(dated.without, cores, rows)), settings=settings)
            if result.failures:
                raise bigmacs.InputError("\n".join(result.failures.values()))
            for core, held in zip(cores, rows, strict=True):
                scores = dated.scored(result[core.name].absolute(), core, core.radiocarbon[held])
                tables.append(scores.assign(test=test, site=self.sites[core.name]))
        return pd.concat(tables, ignore_index=True)


def mean_and_error(values: pd.Series, sites: pd.Series) -> tuple[float, float]:
    """The mean of some dates' `values`, and its standard error with the dates clustered by their `sites`."""
    totals = (values - values.mean()).groupby(sites).sum()
    return float(values.mean()), float(totals.std() * len(totals) ** 0.5 / len(values))


def table(with_proxy: pd.DataFrame, alone: pd.DataFrame) -> pd.DataFrame:
    """For each test, the summary of the scores `with_proxy`, and their gain in log score over the dates `alone`."""
    rows = {}
    for test in TESTS:
        own, other = (each[each["test"] == test] for each in (with_proxy, alone))
        gain, error = mean_and_error(own["log_score"] - other["log_score"], own["site"])
        rows[f"{test}: dates alone"] = dated.summary(other)
        rows[f"{test}: with the proxy"] = dated.summary(own) | {"gain": gain, "gain_error": error}
    return pd.DataFrame.from_dict(rows, orient="index").drop(columns=["median_error", "median_width"])


def run(config: DictConfig, out: Path) -> str:
    records, settings = Records.read(study_data(config.data, "temperatures")), settings_from(config)
    scores = table(records.predict(settings), records.predict(settings, with_proxy=False))
    save_metrics({"scores": {name: row.dropna().to_dict() for name, row in scores.iterrows()}}, config, out)
    return (
        f"Withheld dates of {len(records.cores)} records. Errors and widths are in kyr, and the gain is in log score.\n"
        + scores.to_string(float_format="%.3f", na_rep="")
    )
