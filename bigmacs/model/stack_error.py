"""The age error of a stack that was built, from the cores that went into it."""

from collections.abc import Sequence

import numpy as np

from bigmacs.data.cores import Core, Floats
from bigmacs.data.scale_errors import ScaleError
from bigmacs.model.continuous.reservoir import WANDER
from bigmacs.model.time_scales import calendar_dates


def stack_error(
    age: Floats, cores: Sequence[tuple[Core, Floats, Floats]], inherited: Sequence[ScaleError]
) -> Floats | None:
    """The σ (kyr) at each `age`. None if no core has a date and nothing is inherited.

    Each dated core ties the stack to the calendar: by its nearest date, the wander of its rate since, and its own
    alignment. The scale that the cores were first aligned to is one more tie, through all their alignments.

    Args:
        age: The stack's.
        cores: Each core, its depths [N], and draws of its ages [L, N].
        inherited: The errors of those first scales.
    """
    by_dates, aligned = np.zeros((2, len(age)))
    for core, depth, draws in cores:
        middle, (dated, sigma) = np.median(draws, axis=0), calendar_dates(core)
        # Past its ends, a core ties the stack ever more loosely.
        past = np.maximum(middle[0] - age, age - middle[-1]).clip(min=0)
        own = np.interp(age, middle, draws.var(axis=0)) + past**2 + 1e-12
        aligned += 1 / own
        if len(dated):
            by_dates += 1 / (own + (sigma**2 + (WANDER * (age[:, None] - np.interp(dated, depth, middle))) ** 2).min(1))
    if inherited:
        first = np.min([np.interp(age, each.age, each.sigma) for each in inherited], axis=0)
        return 1 / np.sqrt(by_dates + 1 / (first**2 + 1 / aligned))
    return 1 / np.sqrt(by_dates) if by_dates.any() else None
