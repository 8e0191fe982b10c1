"""Score an alignment against a toy problem's truth."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from experiments.toys.problems import Array, Problem
from experiments.toys.summary import FitSummary

_FRESH = 2000
# A stretch is quiet where the noise is under twice its least, and noisy where it is over a third of its greatest.
_QUIET, _NOISY = 2.0, 1 / 3


def interpolate(points: Array, knots: Array, targets: Array) -> Array:
    """Interpolate `targets` linearly from `knots` to `points`, and extrapolate at the average slope."""
    knots, rows = np.unique(knots, return_index=True)
    inside = points.clip(knots[0], knots[-1])
    return np.interp(inside, knots, targets[rows]) + (points - inside) * np.ptp(targets) / np.ptp(knots)


def aligned_positions(summary: FitSummary) -> dict[str, Array]:
    """Each signal's points mapped to positions in the first signal, through the median alignments."""
    first = summary.first
    return {name: interpolate(signal.median, first.median, first.positions) for name, signal in summary.signals.items()}


def overlapping(problem: Problem) -> dict[str, NDArray[np.bool_]]:
    """For each signal but the first, a mask of its points whose true position lies within the first signal."""
    (_, first), *later = problem.places.items()
    return {name: (places >= first[0]) & (places <= first[-1]) for name, places in later}


def _rms(errors: Array) -> float:
    return float(np.sqrt(np.mean(errors**2)))


def warp_error(problem: Problem, landed: Mapping[str, Array]) -> float:
    """The rms error of the aligned positions `landed`, over the points that overlap the first signal."""
    errors = [(landed[name] - problem.places[name])[rows] for name, rows in overlapping(problem).items()]
    return _rms(np.concatenate(errors))


def profile_error(problem: Problem, at_first: Array) -> float:
    """The rms error from the true curve of a profile's values `at_first`, at the first signal's points."""
    assert problem.curve is not None
    return _rms(at_first - problem.curve(next(iter(problem.places.values()))))


def _coverage(problem: Problem, summary: FitSummary) -> float:
    """The fraction of points whose 95% interval of position in the first signal holds the true position."""
    first, held = summary.first, []
    for name, rows in overlapping(problem).items():
        pairs = zip(summary.signals[name].draws[:, rows], first.draws, strict=True)
        low, high = np.quantile([interpolate(own, theirs, first.positions) for own, theirs in pairs], [0.025, 0.975], 0)
        held.append((low <= problem.places[name][rows]) & (problem.places[name][rows] <= high))
    return float(np.concatenate(held).mean())


def _outlier_scores(problem: Problem, summary: FitSummary) -> dict[str, float]:
    assert problem.curve is not None
    assert problem.noise is not None
    places, is_outlier = (np.concatenate([*each.values()]) for each in (problem.places, problem.outliers))
    values = np.concatenate([signal.values for signal in summary.signals.values()])
    chance = np.concatenate([signal.outlier for signal in summary.signals.values()])
    far = is_outlier & (np.abs(values - problem.curve(places)) > 4 * problem.noise(places))
    return {"outliers_flagged": float(np.mean(chance[far] > 0.5)), "others_flagged": float(np.mean(chance[~far] > 0.5))}


def _band_scores(problem: Problem, summary: FitSummary, rng: np.random.Generator) -> dict[str, float]:
    """The coverage of new observations by the profile's 95% band, in the quiet and in the noisy stretches."""
    assert problem.curve is not None
    assert problem.noise is not None
    held, sigmas = [], []
    for name, signal in summary.signals.items():
        positions = rng.uniform(signal.positions[0], signal.positions[-1], _FRESH)
        places, latent = (np.interp(positions, signal.positions, to) for to in (problem.places[name], signal.median))
        sigmas.append(problem.noise(places))
        values = (rng.normal(problem.curve(places), sigmas[-1]) - signal.shift) / signal.scale
        mean, sigma = (np.interp(latent, summary.latent, column) for column in (summary.mean, summary.sigma))
        held.append(np.abs(values - mean) < 1.96 * sigma)
    inside, noise = np.concatenate(held), np.concatenate(sigmas)
    stretches = {"band_quiet": noise < _QUIET * noise.min(), "band_noisy": noise > _NOISY * noise.max()}
    return {key: float(inside[rows].mean()) for key, rows in stretches.items()}


def score(problem: Problem, summary: FitSummary, rng: np.random.Generator) -> dict[str, float | bool]:
    """All the scores of a fit that the problem's known truth allows: warp, profile, outliers and coverage."""
    scores: dict[str, float | bool] = {}
    if problem.places and any(rows.any() for rows in overlapping(problem).values()):
        scores["rms_error"] = warp_error(problem, aligned_positions(summary))
        scores["coverage"] = _coverage(problem, summary)
        middles = np.array([(np.median(problem.places[n]), np.median(s.median)) for n, s in summary.signals.items()])
        if np.ptp(middles[:, 0]) > np.ptp(summary.first.positions) / 4:
            scores["right_order"] = bool(np.array_equal(*middles.argsort(0).T))
    if problem.curve is not None:
        scores["profile_error"] = profile_error(problem, np.interp(summary.first.median, summary.latent, summary.mean))
    if problem.outliers:
        scores |= _outlier_scores(problem, summary)
    elif problem.noise is not None:
        scores |= _band_scores(problem, summary, rng)
    return scores
