import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bigmacs.model.shifts import slope_limited, squeezed_within

ROUNDING = 1e-9


def ordered_ages(rng):
    """Steps of very unlike durations, a tenth of them with none, as in a slump."""
    return np.cumsum(rng.lognormal(-2, 2, (20, 30)) * (rng.random((20, 30)) > 0.1), axis=1)


@given(st.integers(0, 10_000), st.sampled_from([0.01, 1, 100]))
def test_any_shift_is_only_shrunk_and_changes_no_step_by_more_than_the_stated_factor(seed, size):
    rng = np.random.default_rng(seed)
    ages = ordered_ages(rng)
    shifts = size * rng.normal(rng.normal(size=(len(ages), 1)), 1, ages.shape)
    limited = slope_limited(ages, shifts)
    assert (np.minimum(shifts, 0) - ROUNDING <= limited).all()
    assert (limited <= np.maximum(shifts, 0) + ROUNDING).all()
    before, after = np.diff(ages), np.diff(ages + limited)
    assert (before / 2.5 - ROUNDING <= after).all()
    assert (after <= before * 2.5 + ROUNDING).all()


@given(st.integers(0, 10_000))
def test_a_gentle_shift_is_kept_whole(seed):
    ages = ordered_ages(np.random.default_rng(seed))
    shifts = 3 * np.sin(ages / 6 + seed)
    np.testing.assert_array_equal(slope_limited(ages, shifts), shifts)


def test_a_depth_that_does_not_shift_holds_only_its_neighbours():
    shifts = np.array([[2.0, 2, 0, 2, 2], [-2, -2, 0, -2, -2]])
    limited = slope_limited(np.array([0.0, 9, 10, 11, 20]), shifts)
    assert limited == pytest.approx(np.array([[2, 0.6, 0, 1.5, 2], [-2, -1.5, 0, -0.6, -2]]))


@given(st.integers(0, 10_000))
def test_ages_are_squeezed_into_their_limits_and_keep_some_time_in_each_step(seed):
    ages = ordered_ages(np.random.default_rng(seed))
    start = ages[:, :1]
    for low, high in ((np.median(start), np.inf), (-np.inf, np.median(ages[:, -1]))):
        squeezed = squeezed_within(ages, low, high)
        inside = ((low <= ages) & (ages <= high)).all(axis=1)
        assert ((low <= squeezed) & (squeezed <= high)).all()
        assert (squeezed[inside] == ages[inside]).all()
        assert (np.diff(squeezed) >= np.diff(ages) / 2.5 - ROUNDING).all()


def test_limits_hold_even_where_they_leave_no_room():
    assert squeezed_within(np.array([[0.0, 5, 10]]), 4, 5) == pytest.approx(np.array([[4, 4, 5]]))
