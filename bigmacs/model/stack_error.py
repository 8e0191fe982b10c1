"""The age error of a stack that was built, from the cores that went into it."""

from collections.abc import Iterable, Sequence

import numpy as np

from bigmacs.data.cores import Core, Floats
from bigmacs.data.scale_errors import ScaleError
from bigmacs.model.tie_points import PATH_SPREAD
from bigmacs.model.time_scales import calendar_dates


def stack_error(
    age: Floats, cores: Iterable[tuple[Core, Floats, Floats]], inherited: Sequence[ScaleError]
) -> Floats | None:
    """The σ (kyr) at each `age`. None if no core has a date and nothing is inherited.

    Each dated core ties the ages that it reaches to the calendar: by its nearest date, the wander of its rate since,
    and its own alignment. The scale that the cores were first aligned to is one more tie, through all their
    alignments. Where no core reaches, the error is that of the neighbouring ages.

    Args:
        age: The stack's.
        cores: Each core, its depths [N], and draws of its ages [L, N].
        inherited: The errors of those first scales.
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
