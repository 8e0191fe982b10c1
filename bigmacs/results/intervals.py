"""The mean and five quantiles that summarise a set of draws, in the order of the MATLAB program's tables."""

import numpy as np
import pandas as pd

from bigmacs.arrays import Floats

QUANTILES = {"lower_95": 0.025, "lower_68": 0.16, "median": 0.5, "upper_68": 0.84, "upper_95": 0.975}
COLUMNS = ("lower_95", "lower_68", "median", "mean", "upper_68", "upper_95")


def summarise(draws: Floats, index: pd.Index) -> pd.DataFrame:
    """A table of the mean, median, 68% and 95% limits of each column of `draws` [L, N]; NaN where not finite."""
    # One sort along contiguous rows is several times faster than `np.quantile` across them.
    ranked = np.array(draws.T, order="C")
    ranked.sort(axis=1)
    with np.errstate(invalid="ignore"):
        figures = {"mean": ranked.mean(axis=1)}
        for name, probability in QUANTILES.items():
            rank = probability * (len(draws) - 1)
            below, above = ranked[:, int(np.floor(rank))], ranked[:, int(np.ceil(rank))]
            figures[name] = below + rank % 1 * (above - below)
    table = np.column_stack([figures[name] for name in COLUMNS])
    return pd.DataFrame(np.where(np.isfinite(table), table, np.nan), index=index, columns=list(COLUMNS))
