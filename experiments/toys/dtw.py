"""Methods to compare with: dynamic time warping (DTW) and DTW barycentre averaging (DBA), from dtaidistance."""

import importlib.util
import itertools
import time
from dataclasses import dataclass

import numpy as np

from experiments.toys.problems import Array, Problem, Signals
from experiments.toys.scores import interpolate, profile_error, warp_error

# Sakoe-Chiba windows in points, where None is no window, and how many points at each end may go unmatched.
WINDOWS = (1, 2, 3, 5, 8, 12, 20, 30, 50, None)
SLACKS = (0, 1, 2, 5, 10, 20, 35, 40, 45, 50, 55, 60, 65)
DtwOptions = dict[str, int | None]


@dataclass(frozen=True)
class PeerAlignment:
    """The alignment and the profile that DTW or DBA gives for a toy problem.

    Attributes:
        landed: By signal, each point's aligned position in the first signal.
        profile: For each point of the first signal, the average of all the values that are matched to it.
    """

    landed: dict[str, Array]
    profile: Array


def available() -> bool:
    """Whether dtaidistance is installed."""
    return importlib.util.find_spec("dtaidistance") is not None


def mean_by(index: Array, values: Array) -> tuple[Array, Array]:
    """Group `values` by `index`. Returns the sorted distinct entries of `index`, and the mean value of each."""
    seen, which, counts = np.unique(index, return_inverse=True, return_counts=True)
    return seen, np.bincount(which, values) / counts


def _match(signals: Signals, reference: Array, options: DtwOptions) -> tuple[dict[str, Array], Array]:
    """Warp signals to `reference` by DTW. Returns each point's mean matched index, and each index's mean value."""
    from dtaidistance.dtw import warping_path_fast

    indices, met, brought = {}, [], []
    for name, (_, values) in signals.items():
        own, theirs = np.transpose(warping_path_fast(values, reference, **options))
        seen, mean = mean_by(own, theirs)
        every = np.arange(len(values))  # Unmatched points at the ends go on at a slope of 1.
        indices[name] = every + np.interp(every, seen, mean - seen)
        met.append(theirs)
        brought.append(values[own])
    return indices, np.interp(np.arange(len(reference)), *mean_by(np.concatenate(met), np.concatenate(brought)))


def _outcome(signals: Signals, indices: dict[str, Array], average: Array) -> PeerAlignment:
    (positions, _), first = next(iter(signals.values())), next(iter(indices.values()))
    landed = {name: interpolate(index, *mean_by(first, positions)) for name, index in indices.items()}
    return PeerAlignment(landed, np.interp(first, np.arange(len(average)), average))


def dtw(signals: Signals, options: DtwOptions) -> PeerAlignment:
    """Align each signal to the first by dynamic time warping."""
    return _outcome(signals, *_match(signals, next(iter(signals.values()))[1], options))


def dba(signals: Signals, options: DtwOptions) -> PeerAlignment:
    """Align each signal to their DTW barycentre, which is initialised as the first signal."""
    from dtaidistance import dtw_barycenter

    values = [column for _, column in signals.values()]
    centre = np.asarray(dtw_barycenter.dba_loop(values, values[0].copy(), use_c=True, **options))
    return _outcome(signals, _match(signals, centre, options)[0], centre)


def best_scores(problem: Problem) -> dict[str, dict[str, float]]:
    """For DTW and DBA, the least warp error and the least profile error over all their options on a problem.

    Each is scored twice: with the signals' ends matched, and with "open ends", where some end points go unmatched.
    """
    shortest = min(len(values) for _, values in problem.signals.values())
    best = {}
    for name, method in {"DTW": dtw, "DBA": dba}.items():
        runs, closed = [], []
        for window, slack in itertools.product(WINDOWS, SLACKS):
            if slack < min(window or shortest, 0.7 * shortest):
                began = time.process_time()
                outcome = method(problem.signals, {"window": window, "psi": slack})
                seconds = time.process_time() - began
                warp, profile = warp_error(problem, outcome.landed), profile_error(problem, outcome.profile)
                runs.append({"rms_error": warp, "profile_error": profile, "seconds": seconds})
                closed += [] if slack else runs[-1:]
        for label, allowed in {name: closed, f"{name}, open ends": runs}.items():
            least_warp = min(allowed, key=lambda run: tuple(run.values()))
            best[label] = least_warp | {"profile_error": min(run["profile_error"] for run in allowed)}
    return best
