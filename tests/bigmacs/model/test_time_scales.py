import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bigmacs
from bigmacs.data.scale_errors import ScaleError
from bigmacs.model.shifts import order_preserving
from bigmacs.model.stack_profile import stack_error
from bigmacs.model.time_scales import AgeSource, SmoothError, SourceErrors

AGE = np.linspace(0, 200, 401)
DRAWS = 4000


def scales(sigma, kind=None, draws=DRAWS):
    error = SmoothError("scale", ScaleError.of("T", AGE, sigma, kind))
    return order_preserving(AGE, error.draws(draws, 0) @ error.design(AGE).T)


@pytest.mark.parametrize("sigma", [0.02 * AGE, 1 + np.sin(AGE / 20) ** 2], ids=["counted", "smooth"])
def test_drawn_scales_have_the_stated_error(sigma):
    np.testing.assert_allclose(scales(sigma).std(axis=0), sigma, rtol=4 / np.sqrt(2 * DRAWS), atol=1e-9)


def test_a_counted_error_stays_and_a_smooth_one_is_forgotten():
    counted, smooth = (np.corrcoef(scales(0.1 * AGE**0.5, kind)[:, [200, 400]].T)[0, 1] for kind in (None, "smooth"))
    assert counted == pytest.approx(np.exp(-0.5 * np.log(2**0.5) ** 2), abs=0.01)
    assert abs(smooth) < 4 / np.sqrt(DRAWS)


@given(st.lists(st.floats(0, 40), min_size=2, max_size=12), st.sampled_from(["counted", "smooth"]))
def test_every_drawn_scale_keeps_its_order(steps, kind):
    sigma = np.array(steps)[np.arange(len(AGE)) * len(steps) // len(AGE)]
    assert (np.diff(AGE + scales(sigma, kind, 50)) > 0).all()


@pytest.mark.parametrize(
    ("sigma", "kind"),
    [
        (0.02 * AGE, "counted"),
        (np.round(0.1 * AGE**0.5, 2), "counted"),
        (np.minimum(0.1 * AGE, 2), "smooth"),
        (1 + 0.01 * AGE, "smooth"),
        (0.02 * AGE * (1 + 0.3 * np.sin(AGE / 5)), "smooth"),
    ],
)
def test_only_an_error_that_keeps_growing_from_nothing_is_taken_as_counted(sigma, kind):
    assert bigmacs.Target("T", AGE, np.sin(AGE), sigma).error_kind == kind


def test_lr04_has_its_authors_errors_and_a_regional_stack_none(data):
    lr04 = bigmacs.Stack.named("LR04")
    np.testing.assert_allclose(np.interp([500, 2000, 3500, 4500, 5200], lr04.age, lr04.age_error), [4, 6, 15, 30, 40])
    assert bigmacs.Stack.named("DNEA").age_error is None


def test_a_built_stack_is_surest_at_its_cores_dates_and_has_no_error_without_any():
    depth, age = np.linspace(0, 4, 41), np.linspace(0, 40, 81)
    draws = 10 * depth + np.random.default_rng(0).normal(0, 0.3, (2000, 1))
    dated = (bigmacs.Core("A", ages=bigmacs.Ages([1.0], [10.0], 0.4)), depth, draws)
    one, four = stack_error(age, [dated], []), stack_error(age, [dated] * 4, [])
    assert one[20] == pytest.approx(0.5, rel=0.05)
    assert one[20] < one[40] < one[80]
    np.testing.assert_allclose(four, one / 2)
    undated = (bigmacs.Core("B"), depth, draws)
    assert stack_error(age, [undated], []) is None
    inherited = stack_error(age, [undated] * 100, [ScaleError(age, np.full(81, 2.0), "smooth")])
    np.testing.assert_allclose(inherited, 2, rtol=0.01)


def test_a_core_tells_nothing_of_a_stacks_error_at_ages_that_it_does_not_reach():
    depth, age = np.linspace(0, 4, 41), np.linspace(0, 80, 161)
    draws = 10 * depth + np.random.default_rng(0).normal(0, 0.3, (200, 1))
    core = bigmacs.Core("A", ages=bigmacs.Ages([1.0], [10.0], 0.4))
    alone, helped = (stack_error(age, [(core, depth, draws)] + [(core, depth, draws / 2)] * n, []) for n in (0, 20))
    np.testing.assert_allclose(helped[age > 21], alone[age > 21])
    assert np.ptp(alone[age > 41]) == 0


@pytest.mark.parametrize(("joint", "share"), [(1.0, 0.0), (0.5, 0.75), (1.2, 0.0)])
def test_a_record_is_credited_only_with_the_precision_that_it_adds_to_the_dates(joint, share):
    # Alone, under a prior from the dates, the record is nearly as sharp as they are, whatever it adds.
    spread = np.array([[-1.0], [1.0]])
    errors = SourceErrors([AgeSource(10 + spread, is_calendar=True), AgeSource(10 + 1.1 * spread)], np.arange(1))
    assert errors.precision_weights(10 + joint * spread)[:, 0] == pytest.approx([1 - share, share])
