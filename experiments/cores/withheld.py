"""Date cores without some of their radiocarbon, and score them on that, as docs/validation.md describes."""

import dataclasses
from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

import bigmacs
from bigmacs.runs.cross_validation import score

# Which of a core's n dates, in order of depth, are withheld.
PROTOCOLS: dict[str, Callable[[NDArray[np.int_]], NDArray[np.bool_]]] = {
    "between": lambda row: (row % 3 == 1) & (row < len(row) - 1),
    "beyond": lambda row: row >= len(row) - len(row) // 3,
    "d18O alone": lambda row: row >= 0,
    "upper half": lambda row: row >= len(row) - len(row) // 2,
}
# The log score gives this share to a date that could be anywhere in so many kyr, so that no few dates decide a mean.
_WILD, _ANYWHERE = 0.01, 50


def without(core: bigmacs.Core, rows: NDArray[np.bool_]) -> bigmacs.Core:
    """The core without these dates, to be dated at their depths too."""
    depths = core.extra_depths + bigmacs.Depths(core.radiocarbon.depth[rows])
    return dataclasses.replace(core, radiocarbon=core.radiocarbon[~rows], extra_depths=depths)


def scored(model: bigmacs.AgeModel, core: bigmacs.Core, dates: bigmacs.Radiocarbon) -> pd.DataFrame:
    """One row for each of some dates that the model did not see. `own` is its quantile in the model's prediction."""
    table = score(core, dates, model.ensemble(dates.depth).to_numpy().T)
    read = model.predict_radiocarbon(
        dates.depth, dates.error, list(dates.curve), reservoir=dates.reservoir, reservoir_error=dates.reservoir_error
    )
    return table.assign(
        log_score=np.logaddexp(table["log_score"] + np.log(1 - _WILD), np.log(_WILD / _ANYWHERE)),
        own=(read.to_numpy() < dates.age[:, None]).mean(1),
    )


def predict(
    cores: Sequence[bigmacs.Core], protocol: str, settings: bigmacs.Settings, stack: str | None = None
) -> pd.DataFrame:
    """The scores of all the dates that a protocol withholds. A core that is refused is an error."""
    rows = [PROTOCOLS[protocol](np.arange(len(core.radiocarbon))) for core in cores]
    result = bigmacs.align(list(map(without, cores, rows)), stack, settings=settings, progress=True)
    if result.failures:
        raise bigmacs.InputError("\n".join(result.failures.values()))
    tables = [
        scored(result[core.name], core, core.radiocarbon[held])
        for core, held in zip(cores, rows, strict=True)
        if held.any()
    ]
    return pd.concat(tables, ignore_index=True)


def summary(dates: pd.DataFrame) -> dict[str, float]:
    """The shares of dates inside the intervals, and the mean and median scores (kyr)."""
    error, off, own = (
        (dates["predicted"] - dates["measured"]).abs(),
        *((dates[x] - 0.5).abs() for x in ("quantile", "own")),
    )
    return {
        "dates": len(dates),
        "inside_95": (off <= 0.475).mean(),
        "inside_68": (off <= 0.34).mean(),
        "log_score": dates["log_score"].mean(),
        "error": error.mean(),
        "width": dates["width"].mean(),
        "median_error": error.median(),
        "median_width": dates["width"].median(),
        "own_95": (own <= 0.475).mean(),
        "own_68": (own <= 0.34).mean(),
    }
