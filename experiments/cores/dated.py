"""A folder of radiocarbon-dated cores, and their scores on withheld dates."""

import dataclasses
import itertools
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

import bigmacs
from bigmacs.model.continuous.priors import kind_of
from bigmacs.settings import update
from experiments.cores.withheld import predict, summary

# Bacon's scores. The cores that it names are the panel.
_PEER = "bacon.csv"
# What +exp=fit_priors gives without the panel's sites. The shipped priors are its result with held_back=0.
UNSEEN = Path(__file__).with_name("priors_without_panel.json")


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


def with_priors(cores: Sequence[bigmacs.Core], file: Path | None) -> list[bigmacs.Core]:
    """The cores, set to use the priors in this file, or else the shipped ones."""
    return [dataclasses.replace(c, settings=update(c.settings, {"priors": file and str(file)})) for c in cores]


def at_exact_depths(core: bigmacs.Core) -> bigmacs.Core:
    """The core without its dates' thicknesses and depth errors."""
    none = np.zeros(len(core.radiocarbon))
    return dataclasses.replace(
        core, radiocarbon=dataclasses.replace(core.radiocarbon, thickness=none, depth_error=none)
    )


def thickness_table(folder: Path, settings: bigmacs.Settings) -> pd.DataFrame:
    """The scores of the panel's cores that give thicknesses, without and with those, and the gain in log score."""
    cores, rows = [core for core in with_priors(panel_cores(folder), UNSEEN) if core.radiocarbon.depth_sigma.any()], {}
    for kind, protocol in itertools.product(sorted(set(map(kind_of, cores)), reverse=True), ("between", "beyond")):
        some = [core for core in cores if kind_of(core) == kind]
        exact, spread = (predict(each, protocol, settings) for each in (list(map(at_exact_depths, some)), some))
        gain = (spread["log_score"] - exact["log_score"]).groupby(spread["core"]).sum().to_numpy() / len(spread)
        # A core's dates are not independent, so the error is over cores.
        paired = {"cores": len(gain), "gain": gain.sum(), "gain_error": gain.std(ddof=1) * len(gain) ** 0.5}
        rows[f"{kind}, {protocol}: without"], rows[f"{kind}, {protocol}: with"] = (
            summary(exact),
            summary(spread) | paired,
        )
    return pd.DataFrame.from_dict(rows, orient="index").drop(columns=["median_error", "median_width"])


def panel_table(folder: Path, settings: bigmacs.Settings) -> pd.DataFrame:
    """The panel's scores under priors that never saw its sites, under the shipped priors, and by Bacon."""
    cores = panel_cores(folder)
    tables = {name: table(with_priors(cores, file), settings) for name, file in (("unseen", UNSEEN), ("shipped", None))}
    tables["Bacon"] = _peer_table(folder)
    return pd.concat([scores.add_suffix(f": {name}", axis=0) for name, scores in tables.items()])


def _peer_table(folder: Path) -> pd.DataFrame:
    """Bacon's scores, in the form of `table`."""
    dates = pd.read_csv(folder / _PEER).rename(columns={"error_kyr": "error", "width_kyr": "width"})
    groups = dates.groupby(dates["set"] + ", " + dates["protocol"])
    return groups[["inside_95", "inside_68", "log_score", "error", "width"]].mean().assign(dates=groups.size())


def table(cores: Sequence[bigmacs.Core], settings: bigmacs.Settings) -> pd.DataFrame:
    """The scores of each kind of core, between its dates and beyond them."""
    rows = {
        f"{kind}, {protocol}": summary(predict([core for core in cores if kind_of(core) == kind], protocol, settings))
        for kind in sorted(set(map(kind_of, cores)), reverse=True)
        for protocol in ("between", "beyond")
    }
    return pd.DataFrame.from_dict(rows, orient="index").drop(columns=["median_error", "median_width"])
