"""Score age models of radiocarbon-dated cores on withheld dates, as docs/validation.md describes.

The panel, or test cores, are those named in a data folder's bacon.csv, which holds the program Bacon's scores on them.
"""

import dataclasses
import itertools
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

import bigmacs
from bigmacs.model.continuous.priors import kind_of
from bigmacs.results.thinning import thickness_shares
from bigmacs.runs.cross_validation import score
from bigmacs.settings import update

_PEER = "bacon.csv"
# The priors that +exp=fit_priors fits without the panel's sites. The shipped priors are its result with held_back=0.
UNSEEN = Path(__file__).with_name("priors_without_panel.json")
# Which of a core's n dates, in order of depth, are withheld.
PROTOCOLS: dict[str, Callable[[NDArray[np.int_]], NDArray[np.bool_]]] = {
    "between": lambda row: (row % 3 == 1) & (row < len(row) - 1),
    "beyond": lambda row: row >= len(row) - len(row) // 3,
    "d18O alone": lambda row: row >= 0,
    "upper half": lambda row: row >= len(row) - len(row) // 2,
}
# The log score mixes in a uniform outlier component of this weight and range (kyr), lest a few dates decide a mean.
_OUTLIER_SHARE, _OUTLIER_RANGE = 0.01, 50
# How many dates a core has before the next one is chosen.
_START = 3


def files(folder: Path) -> list[Path]:
    """The paths to read a folder's cores from: if it has bacon.csv, its other CSV files; else the folder itself."""
    return sorted(set(folder.glob("*.csv")) - {folder / _PEER}) if (folder / _PEER).is_file() else [folder]


def all_files(folder: Path) -> list[Path]:
    """The folder's `files`, and those of the further sites in the folder beside it whose name adds `_more`."""
    more = folder.with_name(f"{folder.name}_more")
    return [*files(folder), *(sorted(more.glob("*.csv")) if panel_names(folder) else ())]


def panel_names(folder: Path) -> set[str]:
    """The names of the test cores in the folder's bacon.csv, or an empty set if there is no such file."""
    return set(pd.read_csv(folder / _PEER)["core"]) if (folder / _PEER).is_file() else set()


def panel_cores(folder: Path) -> list[bigmacs.Core]:
    """Read the folder's test cores: those that its bacon.csv names."""
    names = panel_names(folder)
    return [core for core in bigmacs.read(files(folder)).cores if core.name in names]


def with_priors(cores: Sequence[bigmacs.Core], file: Path | None) -> list[bigmacs.Core]:
    """The cores, set to use the priors in `file`, or the shipped priors if it is None."""
    return [dataclasses.replace(c, settings=update(c.settings, {"priors": file and str(file)})) for c in cores]


def at_exact_depths(core: bigmacs.Core) -> bigmacs.Core:
    """The core without its dates' thicknesses and depth errors."""
    none = np.zeros(len(core.radiocarbon))
    return core.with_tables(radiocarbon=dataclasses.replace(core.radiocarbon, thickness=none, depth_error=none))


def without(core: bigmacs.Core, rows: NDArray[np.bool_]) -> bigmacs.Core:
    """The core without the radiocarbon dates where `rows` is true. Ages are still estimated at their depths."""
    depths = core.extra_depths + bigmacs.Depths(core.radiocarbon.depth[rows])
    return dataclasses.replace(core, radiocarbon=core.radiocarbon[~rows], extra_depths=depths)


def scored(model: bigmacs.AgeModel, core: bigmacs.Core, dates: bigmacs.Radiocarbon) -> pd.DataFrame:
    """Score each withheld date. Column `own` is its quantile under `predict_radiocarbon`, the model's own noise law."""
    table = score(core, dates, model.ensemble(dates.depth).to_numpy().T)
    delta_r = {"reservoir": dates.reservoir, "reservoir_error": dates.reservoir_error}
    read = model.predict_radiocarbon(dates.depth, dates.error, list(dates.curve), **delta_r)
    log_score = np.logaddexp(table["log_score"] + np.log(1 - _OUTLIER_SHARE), np.log(_OUTLIER_SHARE / _OUTLIER_RANGE))
    return table.assign(log_score=log_score, own=(read.to_numpy() < dates.age[:, None]).mean(1))


def predict(
    cores: Sequence[bigmacs.Core], protocol: str, settings: bigmacs.Settings, stack: str | None = None
) -> pd.DataFrame:
    """Withhold the dates that `PROTOCOLS[protocol]` picks, date the cores, and score each withheld date."""
    rows = [PROTOCOLS[protocol](np.arange(len(core.radiocarbon))) for core in cores]
    result = bigmacs.align(list(map(without, cores, rows)), stack, settings=settings, progress=True)
    if result.failures:
        raise bigmacs.InputError("\n".join(result.failures.values()))
    pairs = zip(cores, rows, strict=True)
    tables = [scored(result[core.name], core, core.radiocarbon[held]) for core, held in pairs if held.any()]
    return pd.concat(tables, ignore_index=True)


def _each_date(dates: pd.DataFrame) -> pd.DataFrame:
    """Each withheld date's scores: whether it is inside each interval, its log score, and its error and width (kyr)."""
    off, own = ((dates[column] - 0.5).abs() for column in ("quantile", "own"))
    columns = {
        "inside_95": off <= 0.95 / 2,
        "inside_68": off <= 0.68 / 2,
        "log_score": dates["log_score"],
        "error": (dates["predicted"] - dates["measured"]).abs(),
        "width": dates["width"],
        "own_95": own <= 0.95 / 2,
        "own_68": own <= 0.68 / 2,
    }
    return pd.DataFrame(columns, dtype=float)


def summary(dates: pd.DataFrame) -> dict[str, float]:
    """Summarise the scores of withheld dates: 95% and 68% coverage, log score, and error and width (kyr)."""
    scores = _each_date(dates)
    medians = {f"median_{column}": scores[column].median() for column in ("error", "width")}
    return {"dates": len(dates), **{column: scores[column].mean() for column in scores.columns}, **medians}


def standard_errors(dates: pd.DataFrame) -> dict[str, float]:
    """The standard error of each mean in `summary`, clustered by core: a core's dates are not independent."""
    scores = _each_date(dates)
    totals = (scores - scores.mean()).groupby(dates["core"]).sum()
    return {column: totals[column].std() * len(totals) ** 0.5 / len(dates) for column in totals.columns}


def by_kind_and_protocol(cores: Sequence[bigmacs.Core]) -> Iterator[tuple[str, list[bigmacs.Core], str]]:
    """Yield (label, cores, protocol) for marine and land cores, under interpolation and under extrapolation."""
    for kind, protocol in itertools.product(sorted(set(map(kind_of, cores)), reverse=True), ("between", "beyond")):
        yield f"{kind}, {protocol}", [core for core in cores if kind_of(core) == kind], protocol


def thickness_table(folder: Path, settings: bigmacs.Settings) -> pd.DataFrame:
    """The test cores' scores without and with their samples' thicknesses, and the paired gain in log score."""
    cores, rows = [core for core in with_priors(panel_cores(folder), UNSEEN) if core.radiocarbon.depth_sigma.any()], {}
    for label, some, protocol in by_kind_and_protocol(cores):
        exact, spread = (predict(each, protocol, settings) for each in (list(map(at_exact_depths, some)), some))
        gain = (spread["log_score"] - exact["log_score"]).groupby(spread["core"]).sum().to_numpy() / len(spread)
        # A core's dates are not independent, so the error is over cores.
        paired = {"cores": len(gain), "gain": gain.sum(), "gain_error": gain.std(ddof=1) * len(gain) ** 0.5}
        rows[f"{label}: without"] = summary(exact)
        rows[f"{label}: with"] = summary(spread) | paired
    return pd.DataFrame.from_dict(rows, orient="index").drop(columns=["median_error", "median_width"])


def panel_table(folder: Path, settings: bigmacs.Settings) -> pd.DataFrame:
    """The test cores' scores under priors fitted without their sites, under the shipped priors, and by Bacon."""
    cores = panel_cores(folder)
    tables = {name: table(with_priors(cores, file), settings) for name, file in (("unseen", UNSEEN), ("shipped", None))}
    tables["Bacon"] = _peer_table(folder)
    return pd.concat([scores.add_suffix(f": {name}", axis=0) for name, scores in tables.items()])


def _peer_table(folder: Path) -> pd.DataFrame:
    """Bacon's mean scores from the folder's bacon.csv, for marine and land cores, interpolated and extrapolated."""
    dates = pd.read_csv(folder / _PEER).rename(columns={"error_kyr": "error", "width_kyr": "width"})
    groups = dates.groupby(dates["set"] + ", " + dates["protocol"])
    return groups[["inside_95", "inside_68", "log_score", "error", "width"]].mean().assign(dates=groups.size())


def table(cores: Sequence[bigmacs.Core], settings: bigmacs.Settings) -> pd.DataFrame:
    """Scores on withheld dates of marine and land cores, when interpolating ("between") or extrapolating ("beyond")."""
    rows = {label: summary(predict(some, protocol, settings)) for label, some, protocol in by_kind_and_protocol(cores)}
    return pd.DataFrame.from_dict(rows, orient="index").drop(columns=["median_error", "median_width"])


def next_date_table(cores: Sequence[bigmacs.Core], settings: bigmacs.Settings) -> pd.DataFrame:
    """Compare adding the date that `AgeModel.next_dates` advises with a random one, to three dates of each core.

    The scores are the mean 95% width (kyr), and the mean error at the dates that neither choice took (14C kyr).
    """
    rng = np.random.default_rng(settings.seed)
    orders = [rng.permutation(len(core.radiocarbon)) for core in cores]

    def dated(given: list[NDArray[np.int_]]) -> list[bigmacs.AgeModel]:
        held = [~np.isin(np.arange(len(order)), rows) for order, rows in zip(orders, given, strict=True)]
        result = bigmacs.align(list(map(without, cores, held)), settings=settings, progress=True)
        return [result[core.name] for core in cores]

    start, at_random, chosen = [order[:_START] for order in orders], [order[: _START + 1] for order in orders], []
    before = dated(start)
    for core, order, model in zip(cores, orders, before, strict=True):
        depths = core.radiocarbon.depth[order[_START:]]
        best = np.abs(depths - model.next_dates(1, depth=depths).index[0]).argmin()
        chosen.append(np.r_[order[:_START], order[_START + best]])
    unseen = [np.setdiff1d(order, np.r_[a, b]) for order, a, b in zip(orders, at_random, chosen, strict=True)]
    fits = {f"{_START} dates": before, "one more, at random": dated(at_random), "one more, as advised": dated(chosen)}
    scores = {label: pd.DataFrame(map(_width_and_error, models, cores, unseen)) for label, models in fits.items()}
    gain = scores["one more, as advised"] - scores["one more, at random"]
    rows = {label: each.mean() for label, each in scores.items()}
    return pd.DataFrame({**rows, "advised less random": gain.mean(), "its standard error": gain.sem()}).T


def _width_and_error(model: bigmacs.AgeModel, core: bigmacs.Core, rows: NDArray[np.int_]) -> dict[str, float]:
    ages, dates = model.ages(), scored(model, core, core.radiocarbon[rows])
    return {
        "width": float((ages["upper_95"] - ages["lower_95"]).to_numpy() @ thickness_shares(model.depth)),
        "error": (dates["predicted"] - dates["measured"]).abs().mean(),
    }
