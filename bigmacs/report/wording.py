"""One core's diagnostics in plain words, and the rows of its tables of dates."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from bigmacs.checks.radiocarbon import as_reported
from bigmacs.data.calibration import calibrate_core
from bigmacs.data.cores import Samples
from bigmacs.data.curve_names import recipe
from bigmacs.results.age_model import OUTLIER, AgeModel
from bigmacs.results.scatter import StudentScatter


def diagnostics(model: AgeModel) -> list[tuple[str, str]]:
    """A topic and a few sentences for each diagnostic that applies."""
    topics = {
        "Site": _site,
        "Priors": _priors,
        "Breaks": _breaks,
        "Fit": _smoother if _weighs_candidates(model) else _fit,
        "Sampling": _sampling,
        **({"Unknowns": _candidates} if _weighs_candidates(model) else {"Starts": _starts}),
        "Calibration": _calibration,
        "Error of ΔR": _reservoir,
        "Depth of samples": _depth_uncertainty,
        "Scatter of dates": _scatter,
        "δ¹⁸O": _d18o,
        "Dates and δ¹⁸O": _agreement,
    }
    return [(topic, text) for topic, words in topics.items() if (text := " ".join(words(model)))]


def _weighs_candidates(model: AgeModel) -> bool:
    """The model's name does not say: a `continuous` result in format 1 raced starts by EM, and it names no priors."""
    return bool(model.priors)


def _priors(model: AgeModel) -> Iterator[str]:
    sources = {"marine": "marine cores", "land": "lake and peat cores"}
    if model.priors in sources:
        yield f"The {model.priors} priors: what to expect of rates and dates was learned from {sources[model.priors]}."
    elif model.priors:
        yield f"Those of the file {model.priors}."


def _breaks(model: AgeModel) -> Iterator[str]:
    core = model.core
    for depth, length, error in zip(core.hiatuses.depth, core.hiatuses.length, core.hiatuses.error, strict=True):
        yield f"A hiatus at {depth:g} m, given as {length:g} ± {error:g} kyr."
    for top, bottom in zip(core.slumps.depth, core.slumps.bottom, strict=True):
        yield f"A slump from {top:g} to {bottom:g} m."
    if count := len(core.boundaries):
        depths = ", ".join(f"{depth:g}" for depth in core.boundaries.depth)
        yield f"{'A boundary' if count == 1 else 'Boundaries'} at {depths} m, where the rate may change freely."


def _site(model: AgeModel) -> Iterator[str]:
    site, parts = model.core.site, []
    for degrees, sides in ((site.latitude, "NS"), (site.longitude, "EW")):
        parts += [] if degrees is None else [f"{abs(degrees):g}°{sides[degrees < 0]}"]
    parts += [] if site.elevation is None else [f"elevation {site.elevation:g} m"]
    if known := ", ".join(filter(None, [*parts, site.archive])):
        yield f"{known}."


def _calibration(model: AgeModel) -> Iterator[str]:
    dates = model.core.radiocarbon
    recipes = [found for name in sorted(set(dates.curve.tolist())) if (found := recipe(name))]
    if any(len(found.parts) > 1 for found in recipes):
        yield (
            "A mixed curve weights its parts' ¹⁴C ages by their shares, and their variances by the squares of those, "
            "as rintcal does. ΔR and its error belong to the marine part."
        )
    for zone in dict.fromkeys(found.zone for found in recipes if found.zone):
        yield f"After 1950 the curve is the monthly one of zone {zone}, and ages are negative: −0.030 ka is AD 1980."
    if (dates.reported != "age").any():
        yield "A date reported as F14C or pMC is compared with the curve in F14C, where its error is symmetric."


def _reservoir(model: AgeModel) -> Iterator[str]:
    scatter = model.scatter
    if np.count_nonzero(model.core.radiocarbon.reservoir_error) < 2:
        return
    if isinstance(scatter, StudentScatter) or scatter.common is None:
        yield "It counts as independent between the dates, so many of them average it away."
        return
    yield f"{scatter.shared:.0%} of its variance is taken to be common to all the dates, and does not average away."
    if abs(mean := scatter.common.mean()) > 0.1 or scatter.common.std() < 0.9:
        sigma = np.sqrt(scatter.shared) * model.core.radiocarbon.reservoir_error.max()
        years = 1000 * sigma * np.array([mean, scatter.common.std()])
        yield f"The core's data put that part at {years[0]:+.0f} ± {years[1]:.0f} years."


def _depth_uncertainty(model: AgeModel) -> Iterator[str]:
    sigma = np.r_[model.core.radiocarbon.depth_sigma, model.core.ages.depth_sigma]
    if sigma.any():
        count = np.count_nonzero(sigma)
        some = "The date" if len(sigma) == 1 else f"{count} of the {len(sigma)} dates"
        yield (
            f"{some} {'has' if count == 1 else 'have'} a thickness or a depth error, of up to "
            f"{two_figures(100 * sigma.max())} cm (1σ). Such a date counts for the range of ages that this spans."
        )


def _scatter(model: AgeModel) -> Iterator[str]:
    scatter = model.scatter
    if not len(model.core.radiocarbon):
        return
    if isinstance(scatter, StudentScatter):
        yield (
            f"A radiocarbon date's error is taken to be Student-t, with {2 * scatter.a:g} degrees of freedom and "
            f"{np.sqrt(scatter.b / scatter.a):.2f} times its stated σ as the scale. So a stray date pulls less than "
            "it would with a Gaussian error."
        )
        return
    yield (
        f"Beyond their stated errors, this core's radiocarbon dates scatter by {np.mean(scatter.sigma):.2g} kyr (1σ) "
        f"at 0 ka, and by more with age: twice that at {scatter.doubling_age:.1f} ka. The model expects "
        f"{scatter.wide_share:.0%} of dates to scatter by {np.mean(scatter.wide_sigma):.2g} kyr instead, and "
        f"{scatter.wild_share:.1%} to be far off."
    )
    if (reworked := np.mean(scatter.reworked_share > 0)) >= 0.05:
        yield (
            f"With a probability of {reworked:.0%} the core is reworked. The model then expects old carbon to make "
            f"{scatter.reworked_share.max():.0%} of dates too old, typically by {scatter.reworked_scale:.2g} kyr."
        )


def _evidence(model: AgeModel) -> str:
    return (
        f"The log evidence is {model.diagnostics.log_evidence:.1f}. It serves only to compare runs that weigh the same "
        "data alike: higher is better."
    )


def _smoother(model: AgeModel) -> Iterator[str]:
    found = model.diagnostics
    passes = f"{found.iterations} pass{'' if found.iterations == 1 else 'es'}"
    if found.converged:
        yield f"The search for the ages converged in {passes}."
    else:
        yield f"The search for the ages did not converge in {passes}, so the intervals may be too narrow."
    yield _evidence(model)


def _candidates(model: AgeModel) -> Iterator[str]:
    found, core = model.diagnostics, model.core
    unknowns = {
        "the δ¹⁸O's shift": len(core.d18o) and core.settings.learn_shift is not False,
        "the δ¹⁸O's scale": len(core.d18o) and core.settings.learn_scale is not False,
        "how much the rate varies": True,
        "how much the dates scatter": len(core.radiocarbon) and not isinstance(model.scatter, StudentScatter),
    }
    *others, last = (words for words, applies in unknowns.items() if applies)
    listed = f"{', '.join(others)} and {last}" if others else last
    if found.starts == 1:
        yield f"A single choice was used for {listed}."
    else:
        yield f"The intervals allow for doubt about {listed}: {found.starts} choices were weighed by how well they fit."
    if found.start_distance:
        yield f"The two likeliest alignments lie {found.start_distance:.2f} kyr apart on average."


def _fit(model: AgeModel) -> Iterator[str]:
    found = model.diagnostics
    iterations = f"{found.iterations} iteration{'' if found.iterations == 1 else 's'}"
    if not found.iterations:
        # As in a stack, whose rounds have done the fitting.
        yield "The final draws took the core's parameters as they stood, with no further fitting."
    else:
        yield f"The fit {'converged' if found.converged else 'did not converge'} in {iterations}."
    yield _evidence(model)


def _sampling(model: AgeModel) -> Iterator[str]:
    found = model.diagnostics
    yield (
        f"The result is {len(model.draws):,} equally likely age models, the draws. Chance in drawing them leaves an "
        f"error (1σ) of at most {two_figures(found.median_error)} kyr in a median and {two_figures(found.limit_error)} "
        "kyr in a 95% limit; four times as many would halve it."
    )


def _starts(model: AgeModel) -> Iterator[str]:
    found = model.diagnostics
    if found.starts == 1:
        yield "The fit ran from one starting guess."
        return
    yield f"The best of {found.starts} starting guesses was kept."
    if found.start_distance is not None:
        yield f"Those that fit nearly as well ended within {found.start_distance:.2f} kyr of it, on average over depth."
    if found.start_margin is not None:
        yield f"It beat the best that ended elsewhere by {in_log_evidence(found.start_margin)}."


def _d18o(model: AgeModel) -> Iterator[str]:
    found = model.diagnostics
    if not len(model.core.d18o):
        return
    sign = "−" if model.shift < 0 else "+"
    means = ", on average over the draws" if _weighs_candidates(model) else ""
    yield f"The core's δ¹⁸O is {model.scale:.2f} × the stack's {sign} {abs(model.shift):.2f} ‰{means}."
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
        yield (
            f"At the dated depths, the δ¹⁸O alone gives ages {abs(found.disagreement):.2f} kyr {side} than the dates "
            "alone do, on average."
        )
    if found.disagreement_score is not None:
        yield (
            f"The two differ by {found.disagreement_score:.1f} standard deviations (root mean square); about 1 or "
            "less is agreement."
        )


def decimals(model: AgeModel) -> int:
    """Ages (kyr) are given to the decade, or to the year in a core with post-bomb dates or intervals of decades."""
    ages = model.ages()
    sharp = (ages["upper_95"] - ages["lower_95"]).mean() < 0.1
    return 3 if sharp or (model.core.radiocarbon.age < 0).any() else 2


def interval(age: Iterable[float], places: int) -> str:
    """A median age with its lower and upper limit, to so many decimal places."""
    median, low, high = age
    return f"{median:.{places}f} ({low:.{places}f} to {high:.{places}f})"


def in_log_evidence(margin: float) -> str:
    """A difference in log evidence, with a yardstick for it."""
    return f"{margin:.1f} in log evidence, where 3 means 20 to 1"


def two_figures(value: float) -> str:
    """A number to two significant figures, with no exponent."""
    return np.format_float_positional(value, precision=2, fractional=False, trim="-")


def _depths(rows: Samples) -> Iterator[str]:
    """Each depth, with its σ and its sample's thickness if it has them."""
    for depth, error, thickness in zip(rows.depth, rows.depth_error, rows.thickness, strict=True):
        yield f"{depth:.3f}" + f" ± {error:.3f}" * bool(error) + f" ({100 * thickness:g} cm thick)" * bool(thickness)


def _modelled(model: AgeModel, rows: Samples, outlier: np.ndarray) -> list[dict[str, Any]]:
    ages = model.ages(rows.depth)[["median", "lower_95", "upper_95"]].to_numpy()
    places = decimals(model)
    return [
        {"depth": at, "modelled": interval(age, places), "probability": f"{p:.0%}", "outlier": p > OUTLIER}
        for at, age, p in zip(_depths(rows), ages, outlier, strict=True)
    ]


def radiocarbon_rows(model: AgeModel) -> list[dict[str, Any]]:
    """Each radiocarbon date as measured, as calibrated alone, and as the age model has it."""
    dates = model.core.radiocarbon
    rows, places = _modelled(model, dates, model.radiocarbon_outlier), decimals(model)
    for number, (row, date) in enumerate(zip(rows, calibrate_core(model.core), strict=True)):
        row["measured"] = f"{dates.age[number]:.3f} ± {dates.error[number]:.3f}"
        row["reported"] = "" if dates.reported[number] == "age" else as_reported(dates, number)
        row["reservoir"] = f"{dates.reservoir[number]:.3f} ± {dates.reservoir_error[number]:.3f}"
        row["curve"], row["truncated"] = dates.curve[number], date is not None and date.truncated
        row["alone"] = "off the curve" if date is None else interval(date.quantile([0.5, 0.025, 0.975]), places)
    return rows


def age_rows(model: AgeModel) -> list[dict[str, Any]]:
    """Each other age as given, and as the age model has it."""
    ages = model.core.ages
    kinds = {"gaussian": "Gaussian, ± 1σ", "uniform": "uniform, ± half-width"}
    return [
        row | {"measured": f"{age:.3f} ± {error:.3f}", "kind": kinds.get(kind, kind.replace("_", " "))}
        for row, age, error, kind in zip(
            _modelled(model, ages, model.ages_outlier), ages.age, ages.error, ages.kind, strict=True
        )
    ]
