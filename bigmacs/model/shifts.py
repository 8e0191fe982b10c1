"""Shift draws of ages by an error, or into their limits, so that they stay in order and their rates stay finite.

Clipping a draw, or taking its running maximum, would give two depths one age, and so an infinite sedimentation rate.
"""

import numpy as np

from bigmacs.arrays import Floats

# A shift shortens a step by at most this share of its duration. That is twice the steepest slope of a time scale's σ,
# which keeps the scale's 95% interval.
MOST_SQUEEZE = 0.6
# It lengthens a step by at most the same factor, 2.5.
_MOST_STRETCH = 1 / (1 - MOST_SQUEEZE) - 1
# No stretch of a drawn time scale is squeezed to less than this share of its length.
_LEAST_SLOPE = 0.05


def order_preserving(knots: Floats, error: Floats) -> Floats:
    """A time scale's `error` [..., K] at the `knots`, raised wherever knots + error would otherwise decrease."""
    return _raised(error, (_LEAST_SLOPE - 1) * knots)


def slope_limited(ages: Floats, shifts: Floats) -> Floats:
    """The `shifts` [L, N] of ordered `ages` [L, N] or [N], shrunk towards 0 to change no step by over a factor of 2.5.

    A shift that is small at one depth, as at a date, then holds the depths that are close to it in age.
    """
    change, duration = np.diff(shifts), np.diff(ages)
    steep = ((change > _MOST_STRETCH * duration) | (change < -MOST_SQUEEZE * duration)).any(axis=1)
    limited = shifts.copy()
    limited[steep] = _shrunk(np.broadcast_to(ages, shifts.shape)[steep], shifts[steep])
    return limited


def _shrunk(ages: Floats, shifts: Floats) -> Floats:
    """`slope_limited`, for the draws [L, N] that need it."""
    limited = shifts.copy()
    # Where a shift changes its sign, both ends of the step are shrunk in proportion.
    draw, step = np.nonzero(shifts[:, 1:] * shifts[:, :-1] < 0)
    change, duration = (each[draw, step + 1] - each[draw, step] for each in (shifts, ages))
    share = np.where(change > 0, _MOST_STRETCH, -MOST_SQUEEZE) * duration / change
    for end in (step, step + 1):
        size = share * np.abs(shifts[draw, end])
        limited[draw, end] = limited[draw, end].clip(-size, size)
    squeeze, stretch = MOST_SQUEEZE * ages, _MOST_STRETCH * ages
    older, younger = np.maximum(limited, 0), np.maximum(-limited, 0)
    return _lower_envelope(older, stretch, squeeze) - _lower_envelope(younger, squeeze, stretch)


def squeezed_within(ages: Floats, low: Floats | float, high: Floats | float) -> Floats:
    """Ordered `ages` [L, N], with each draw that passes the increasing limits `low` or `high` [N] squeezed inside them.

    Its steps near that limit are shortened by up to `MOST_SQUEEZE`, or by more only if the two limits leave no room.
    """
    outside, squeezed = ((ages < low) | (ages > high)).any(axis=1), ages.copy()
    least = (1 - MOST_SQUEEZE) * ages[outside]
    raised = _raised(np.maximum(ages[outside], low), least)
    lowered = _lowered(np.minimum(raised, high), least)
    # Rounding could reverse two ages that were equal.
    squeezed[outside] = np.maximum.accumulate(lowered.clip(low, high), axis=1)
    return squeezed


def _lower_envelope(values: Floats, rise: Floats, fall: Floats) -> Floats:
    """[L, N]: `values`, lowered until each step lies between minus that step of `fall` and that of `rise`."""
    return np.minimum(-_raised(-values, -rise), _lowered(values, -fall))


def _raised(values: Floats, least: Floats) -> Floats:
    """`values` [..., N], raised just enough that each step is at least that step of `least`."""
    return np.maximum.accumulate(values - least, axis=-1) + least


def _lowered(values: Floats, least: Floats) -> Floats:
    """`values` [L, N], lowered just enough that each step is at least that step of `least`."""
    return np.minimum.accumulate((values - least)[:, ::-1], axis=1)[:, ::-1] + least
