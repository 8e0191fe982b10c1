"""Conversion between radiocarbon activity (F14C or pMC) and 14C age: age = -8.033 ln F14C, in kyr."""

import numpy as np
from numpy.typing import ArrayLike

from bigmacs.arrays import Floats
from bigmacs.errors import InputError

# Libby's mean life (kyr), which defines the conventional 14C age.
MEAN_LIFE = 8.033
# What a sample of age 0 measures in each unit. The fraction modern is F14C.
MODERN = {"F14C": 1.0, "pMC": 100.0}
# The air reached 2.0 in 1963, and a few plants 2.2.
_MOST_F14C = 2.5
# Beyond this 14C age (kyr) an error of a few hundred years is usual, and its lopsidedness moves an age by decades.
OLD = 30.0


def unit_named(text: str) -> str:
    """The unit's own spelling, "F14C" or "pMC", from `text` in any letter case."""
    if (unit := {name.lower(): name for name in MODERN}.get(str(text).lower())) is None:
        raise InputError(f"The unit must be {' or '.join(MODERN)}, not {text!r}. The fraction modern is F14C.")
    return unit


def impossible(value: float, unit: str) -> str | None:
    """The reason why an activity `value` gives no date, as the end of a sentence; None if it gives one."""
    if value <= 0:
        return "is at the background, and gives no age. Enter the laboratory's limit as an older_than age"
    return "is more than any sample holds. Check the unit" if value > _MOST_F14C * MODERN[unit] else None


def to_age(value: ArrayLike, error: ArrayLike, unit: str) -> tuple[Floats, Floats]:
    """The 14C age and its error (kyr) of an activity `value` ± `error` in `unit`; NaN where `value` is not above 0.

    The error is the first-order one, which lies between the two sides of the lopsided interval. It loses nothing:
    `from_age` gives the measurement back.
    """
    positive = np.where(np.asarray(value, dtype=float) > 0, value, np.nan)
    return MEAN_LIFE * np.log(MODERN[unit] / positive), MEAN_LIFE * np.asarray(error, dtype=float) / positive


def from_age(age: ArrayLike, error: ArrayLike, unit: str) -> tuple[Floats, Floats]:
    """The activity and its error in `unit` (F14C or pMC) that correspond to a 14C `age` and its `error` (kyr)."""
    value = MODERN[unit] * np.exp(-np.asarray(age, dtype=float) / MEAN_LIFE)
    return value, value * np.asarray(error, dtype=float) / MEAN_LIFE
