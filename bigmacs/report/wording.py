"""One core's diagnostics in plain words, and the rows of its tables of dates."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from bigmacs.data.calibration import calibrate_core
from bigmacs.results.age_model import OUTLIER, AgeModel


def diagnostics(model: AgeModel) -> list[tuple[str, str]]:
    """A topic and a few sentences for each diagnostic that applies."""
    topics = {"Fit": _fit, "Sampling": _sampling, "Starts": _starts, "δ¹⁸O": _d18o, "Dates and δ¹⁸O": _agreement}
    return [(topic, text) for topic, words in topics.items() if (text := " ".join(words(model)))]


def _fit(model: AgeModel) -> Iterator[str]:
    found = model.diagnostics
    iterations = f"{found.iterations} iteration{'' if found.iterations == 1 else 's'}"
    yield f"The parameters settled after {iterations}." if found.converged else f"Not settled after {iterations}."
    yield f"The log evidence is {found.log_evidence:.1f}; higher is better among fits that weigh the same data alike."


def _sampling(model: AgeModel) -> Iterator[str]:
    found = model.diagnostics
    yield (
        f"With {len(model.draws):,} draws, the Monte Carlo error is at most {found.median_error:.2g} kyr in a median "
        f"and {found.limit_error:.2g} kyr in a 95% limit (one standard error); four times the draws would halve it."
    )
    if np.isfinite(found.acceptance):
        yield f"{found.acceptance:.0%} of the Metropolis-Hastings moves were accepted."


def _starts(model: AgeModel) -> Iterator[str]:
    found = model.diagnostics
    if found.starts == 1:
        yield "One start was tried."
        return
    yield f"The best of {found.starts} independent starts was kept."
    if found.start_distance is not None:
        yield f"Those that fit nearly as well ended within {found.start_distance:.2f} kyr of it, on average over depth."
    if found.start_margin is not None:
        yield f"It beat the best start that ended elsewhere by {found.start_margin:.1f} in log evidence."


def _d18o(model: AgeModel) -> Iterator[str]:
    found = model.diagnostics
    if not len(model.core.d18o):
        return
    sign = "−" if model.shift < 0 else "+"
    yield f"The core's δ¹⁸O is {model.scale:.2f} × the stack's {sign} {abs(model.shift):.2f} ‰."
    if found.correlation is not None:
        yield f"Their correlation is {found.correlation:.2f}."
    if found.residual_sd is not None:
        yield f"The scatter about the stack is {found.residual_sd:.2f} times the stack's σ; about 1 is expected."
    if found.d18o_weight is not None and found.d18o_weight < 0.995:
        yield f"Neighbouring values share errors, so each counts as {found.d18o_weight:.2f} of an independent one."


def _agreement(model: AgeModel) -> Iterator[str]:
    found = model.diagnostics
    if found.disagreement is not None:
        side = "older" if found.disagreement > 0 else "younger"
        yield f"At the dates, the δ¹⁸O gives ages {abs(found.disagreement):.2f} kyr {side} than they do, on average."
    if found.disagreement_score is not None:
        yield (
            f"The two differ by {found.disagreement_score:.1f} standard deviations (root mean square); about 1 or "
            "less is agreement."
        )


def _interval(median: float, low: float, high: float) -> str:
    return f"{median:.2f} ({low:.2f} to {high:.2f})"


def _modelled(model: AgeModel, depth: np.ndarray, outlier: np.ndarray) -> list[dict[str, Any]]:
    ages = model.ages(depth)[["median", "lower_95", "upper_95"]].to_numpy()
    return [
        {"depth": f"{at:.3f}", "modelled": _interval(*age), "probability": f"{p:.0%}", "outlier": p > OUTLIER}
        for at, age, p in zip(depth, ages, outlier, strict=True)
    ]


def radiocarbon_rows(model: AgeModel) -> list[dict[str, Any]]:
    """Each radiocarbon date as measured, as calibrated alone, and as the age model has it."""
    dates = model.core.radiocarbon
    rows = _modelled(model, dates.depth, model.radiocarbon_outlier)
    for number, (row, date) in enumerate(zip(rows, calibrate_core(model.core), strict=True)):
        row["measured"] = f"{dates.age[number]:.3f} ± {dates.error[number]:.3f}"
        row["reservoir"] = f"{dates.reservoir[number]:.3f} ± {dates.reservoir_error[number]:.3f}"
        row["curve"], row["truncated"] = dates.curve[number], date is not None and date.truncated
        row["alone"] = "off the curve" if date is None else _interval(*date.quantile([0.5, 0.025, 0.975]))
    return rows


def age_rows(model: AgeModel) -> list[dict[str, Any]]:
    """Each other age as given, and as the age model has it."""
    ages = model.core.ages
    kinds = {"gaussian": "Gaussian, ± 1σ", "uniform": "uniform, ± half-width"}
    return [
        row | {"measured": f"{age:.3f} ± {error:.3f}", "kind": kinds.get(kind, kind.replace("_", " "))}
        for row, age, error, kind in zip(
            _modelled(model, ages.depth, model.ages_outlier), ages.age, ages.error, ages.kind, strict=True
        )
    ]
