"""A folder of radiocarbon-dated cores, and their scores on withheld dates."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd

import bigmacs
from bigmacs.model.continuous.priors import kind_of
from experiments.cores.withheld import predict, summary

# Bacon's scores. The cores that it names are the panel, which no fit of the priors sees.
_PEER = "bacon.csv"


def files(folder: Path) -> list[Path]:
    """What holds the cores: the folder itself, or if it has Bacon's scores, its other CSV files."""
    return sorted(set(folder.glob("*.csv")) - {folder / _PEER}) if (folder / _PEER).is_file() else [folder]


def panel(folder: Path) -> set[str]:
    """The names of the cores that Bacon was scored on, if any."""
    return set(pd.read_csv(folder / _PEER)["core"]) if (folder / _PEER).is_file() else set()


def panel_cores(folder: Path) -> list[bigmacs.Core]:
    """Those cores themselves."""
    names = panel(folder)
    return [core for core in bigmacs.read(files(folder)).cores if core.name in names]


def peer_table(folder: Path) -> pd.DataFrame:
    """Bacon's scores, in the form of `table`."""
    dates = pd.read_csv(folder / _PEER).rename(columns={"error_kyr": "error", "width_kyr": "width"})
    groups = dates.groupby(dates["set"] + ", " + dates["protocol"] + ": Bacon")
    return groups[["inside_95", "inside_68", "log_score", "error", "width"]].mean().assign(dates=groups.size())


def table(cores: Sequence[bigmacs.Core], settings: bigmacs.Settings) -> pd.DataFrame:
    """The scores of each kind of core, between its dates and beyond them."""
    rows = {
        f"{kind}, {protocol}": summary(predict([core for core in cores if kind_of(core) == kind], protocol, settings))
        for kind in sorted(set(map(kind_of, cores)), reverse=True)
        for protocol in ("between", "beyond")
    }
    return pd.DataFrame.from_dict(rows, orient="index").drop(columns=["median_error", "median_width"])
