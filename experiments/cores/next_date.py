"""Does `AgeModel.next_dates` choose better than chance? Each core starts from a few dates, and gets one more."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

import bigmacs
from bigmacs.results.thinning import thickness_shares
from experiments.cores.withheld import scored, without

_START = 3


def table(cores: Sequence[bigmacs.Core], settings: bigmacs.Settings) -> pd.DataFrame:
    """Over the cores: the mean 95% width (kyr), and the mean error at the dates that neither choice took (14C kyr)."""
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
    scores = {label: pd.DataFrame(map(_scores, models, cores, unseen)) for label, models in fits.items()}
    gain = scores["one more, as advised"] - scores["one more, at random"]
    rows = {label: each.mean() for label, each in scores.items()}
    return pd.DataFrame({**rows, "advised less random": gain.mean(), "its standard error": gain.sem()}).T


def _scores(model: bigmacs.AgeModel, core: bigmacs.Core, rows: NDArray[np.int_]) -> dict[str, float]:
    ages, dates = model.ages(), scored(model, core, core.radiocarbon[rows])
    return {
        "width": float((ages["upper_95"] - ages["lower_95"]).to_numpy() @ thickness_shares(model.depth)),
        "error": (dates["predicted"] - dates["measured"]).abs().mean(),
    }
