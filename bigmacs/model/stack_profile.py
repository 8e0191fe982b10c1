"""A stack as a Gaussian process profile: its range of ages, its age error, and the part that is published."""

import dataclasses
import math
from collections.abc import Iterable, Sequence
from typing import cast

import numpy as np

from bigmacs.arrays import Floats
from bigmacs.cores import Core
from bigmacs.data import BUILT, ScaleError, Stack
from bigmacs.errors import Note
from bigmacs.model.age_errors import add_core_errors
from bigmacs.model.base import CoreSignal
from bigmacs.model.likelihoods.d18o import span_of, target_profile
from bigmacs.model.tie_points import PATH_SPREAD
from bigmacs.model.time_scales import calendar_dates
from bigmacs.settings import Settings
from sagpr import Fit, GaussianProcessProfile
from sagpr.extension import one_thread, seeded

# Inducing points lie every 0.5 kyr, as the authors have them, or farther apart if there would be more than this.
_SPACING, _MOST_INDUCING = 0.5, {"markov": 6000, "gpytorch": 400}
_ERROR_DRAWS = 200


def starting_profile(signals: Sequence[CoreSignal], stack: Stack, settings: Settings) -> GaussianProcessProfile:
    """The initial δ18O profile: the starting `stack`, cut to the ages that the cores could reach."""
    channels = {signal: signal.d18o for signal in signals if signal.d18o is not None}
    stack.between(settings.start_age, settings.end_age)  # Ages outside the stack are refused before the long work.
    windows = [window for signal in channels if (window := signal.plausible_ages()) is not None]
    if len(windows) == len(channels):
        low = min(least[0] - 2 * abs(greatest[0] - least[0]) for least, greatest in windows)
        high = max(greatest[-1] + 2 * abs(greatest[-1] - least[-1]) for least, greatest in windows)
        stack = stack.between(10 * math.floor(low / 10), 10 * math.ceil(high / 10))
    for d18o in channels.values():
        d18o.span = span_of(stack)
    return profile_from(stack, _SPACING, settings)


def profile_from(stack: Stack, spacing: float, settings: Settings) -> GaussianProcessProfile:
    """A Gaussian process profile that starts as the `stack`, with inducing points a multiple of `spacing` apart."""
    markov = settings.profile.kernel in ("ou", "auto") and settings.profile.solver != "gpytorch"
    spacing *= math.ceil(np.ptp(stack.age) / spacing / _MOST_INDUCING["markov" if markov else "gpytorch"])
    profile = dataclasses.replace(settings.profile, inducing_spacing=settings.profile.inducing_spacing or spacing)
    return GaussianProcessProfile(target_profile(stack), profile).to(settings.device)


def whole_stack(fit: Fit, inherited: Sequence[ScaleError], proxy: str | None) -> Stack:
    """The fitted profile as a `Stack` with its age error, over all its ages, even where no core has data."""
    profile, cores = cast(GaussianProcessProfile, fit.profile), []
    for _, alignment in sorted(fit.alignments.items()):
        signal, draws = cast(CoreSignal, alignment.signal), alignment.draws[:_ERROR_DRAWS]
        if any(channel.shares_profile for channel in signal.emission.channels()):
            ages = add_core_errors(signal, draws, seeded("stack error", signal.name, device=draws.device))
            cores.append((signal.core, signal.depth, ages))
    age, mean, sigma = (column.cpu().numpy() for column in (profile.grid, profile.mean, profile.sigma))
    return Stack(BUILT, age, mean, sigma, stack_error(age, cores, inherited), proxy)


def stack_error(
    age: Floats, cores: Iterable[tuple[Core, Floats, Floats]], inherited: Sequence[ScaleError]
) -> Floats | None:
    """The age error σ (kyr) of a built stack at each `age`. None without dates or a starting scale of known error.

    Each dated core ties the ages that it reaches to the calendar: by its nearest date, the drift of its rate since,
    and its own alignment. The scale that the cores were first aligned to is one more tie, through all their
    alignments. Where no core reaches, the error is that of the neighbouring ages.

    Args:
        age: The stack's ages.
        cores: Each core, its depths [N], and draws of its ages [L, N].
        inherited: The errors of the time scales that the cores were first aligned to.
    """
    by_dates, aligned = np.zeros((2, len(age)))
    beyond, step = np.full(len(age), np.inf), np.diff(age).max()
    for core, depth, draws in cores:
        middle, (dated, sigma) = np.median(draws, axis=0), calendar_dates(core)
        reaches = (age >= middle[0] - step) & (age <= middle[-1] + step)
        own = np.interp(age, middle, draws.var(axis=0)) + 1e-12
        aligned += reaches / own
        if len(dated):
            nearest = (sigma**2 + (PATH_SPREAD * (age[:, None] - np.interp(dated, depth, middle))) ** 2).min(axis=1)
            by_dates += reaches / (own + nearest)
            beyond = np.minimum(beyond, own + nearest)
    if not inherited and not by_dates.any():
        return None
    covered, precision = aligned > 0, by_dates
    if inherited:
        first = np.min([np.interp(age, each.age, each.sigma) for each in inherited], axis=0)
        precision = precision + aligned / (first**2 * aligned + 1)
    # Where only undated cores reach, the stack hangs from the nearest date.
    variance = np.where(precision > 0, 1 / precision.clip(min=1e-300), beyond)
    return np.interp(age, age[covered], np.sqrt(variance[covered])) if covered.any() else None


def final_stack(fit: Fit, whole: Stack, settings: Settings, notes: list[Note]) -> tuple[Stack, Floats, Floats]:
    """Cut the `whole` stack to the ages that the cores cover, and draw its sample paths without and with noise."""
    profile = cast(GaussianProcessProfile, fit.profile)
    age, covered = profile.grid.cpu().numpy().round(9), profile.covered.cpu().numpy()
    young, old = age[covered][[0, -1]] if covered.any() else age[[0, -1]]
    rows = (age >= young) & (age <= old)
    start, end = settings.start_age, settings.end_age
    asked = rows & (age >= (-np.inf if start is None else start)) & (age <= (np.inf if end is None else end))
    if asked.sum() < 2:
        message = f"The cores cover {young:g} to {old:g} ka, outside start_age and end_age, so those are ignored."
        notes.append(Note(message))
    else:
        rows = asked
    if (gap := age[rows & ~covered]).size:
        message = (
            f"No core has data at {len(gap)} of the stack's ages, between {gap[0]:g} and {gap[-1]:g} ka. "
            "Its σ is wide there, and its mean says little."
        )
        notes.append(Note(message))
    with one_thread():
        generator = seeded(settings.seed, "paths", device=settings.device)
        paths, noisy = profile.sample_paths(*fit.pooled(settings.sampler.learning_draws), generator)
    mean, sigma = profile.regression.cpu().numpy()[:, rows]
    error = None if whole.age_error is None else whole.age_error[rows]
    stack = Stack(BUILT, age[rows], mean, sigma, error, whole.proxy)
    return stack, paths.cpu().numpy()[:, rows], noisy.cpu().numpy()[:, rows]
