"""Awkward cores and every setting under the `continuous` model. No test depends on the shipped constants' values."""

import dataclasses
import json

import numpy as np
import pytest
import scipy.stats
import simulated
from simulated import QUICK, STACK

import bigmacs
from bigmacs import Ages, Boundaries, Core, Curve, Depths, Hiatuses, Radiocarbon, Slumps
from bigmacs.model.continuous.fitting import START
from bigmacs.model.continuous.priors import priors_file

DRAWS = 1000
BARE = Core("A", ages=Ages([0], [10], 0.1), extra_depths=Depths([0.1, 1.0]))


def date(core, **settings):
    changes = {key.replace("__", "."): value for key, value in settings.items()}
    return bigmacs.align(core, STACK, model="continuous", settings=QUICK | {"sampler.draws": DRAWS} | changes)["A"]


def lake(depth, age, **parts):
    """Exact dates of these true ages."""
    measured = Curve.named("IntCal20").at(np.asarray(age, dtype=float))[0]
    return Core("A", radiocarbon=Radiocarbon(depth, measured, 0.04, curve="IntCal20"), **parts)


def holds(model, depth, truth):
    ages = model.ages(depth)
    return ((ages["lower_95"] < truth) & (truth < ages["upper_95"])).all()


def log_rates(model, top, bottom):
    """[L]: the log of the kyr per m between two depths."""
    return np.log(np.diff(model.ensemble([top, bottom]).to_numpy(), axis=0)[0] / (bottom - top))


def test_a_century_of_mud_is_dated_with_no_setting():
    depth, error = np.array([0, 0.4, 1.1, 1.9, 3.0]), np.array([1, 2, 2, 6, 10]) / 1000
    truth = -0.065 + depth / 28
    model = date(Core("A", ages=Ages(depth, truth, error)))
    assert (np.abs(model.ages(depth)["median"] - truth) < 2 * error).all()


@pytest.mark.parametrize(
    "too_old",
    [
        [0, 8, 0, 11, 7, 12, 0, 0, 0, 0, 0],
        [0, 0, 0, 0, 9, 0, 14, 6, 10, 0, 0],
        # Most of the top, with some in the right order among themselves.
        [0, 6, 0, 9, 7.5, 10, 8.5, 11, 0, 0, 0],
    ],
)
def test_a_run_of_reworked_dates_is_set_aside_with_no_setting(too_old):
    depth = np.array([0.3, 0.55, 0.8, 1.0, 1.15, 1.4, 1.7, 2.0, 2.4, 5.0, 6.0])
    truth, reworked = 0.4 + 0.9 * depth, np.array(too_old)
    model = date(lake(depth, truth + reworked))
    assert (model.radiocarbon_outlier > 0.5).tolist() == (reworked > 0).tolist()
    assert holds(model, depth, truth)
    assert np.mean(model.scatter.reworked_share > 0) > 0.9


@pytest.mark.parametrize("curves", [["IntCal20"] * 2, ["IntCal20", "SHCal20"]])
def test_two_sound_dates_leave_a_core_less_likely_to_be_reworked_on_any_number_of_curves(curves, write):
    priors = START._replace(reworked_cores=0.4, reworked_share=0.3)
    path = write("own.json", json.dumps(priors_file({"land": (priors, {})})))
    model = date(Core("A", radiocarbon=Radiocarbon([1, 1], 5, 0.04, curve=curves)), core__priors=str(path))
    # Each date is in place with a probability of 0.7, and two that agree are seldom otherwise.
    least, most = (0.4 * sound / (0.4 * sound + 0.6) for sound in (0.7**2, 0.75**2))
    slack = 3 * np.sqrt(0.25 / DRAWS)
    assert least - slack < np.mean(model.scatter.reworked_share > 0) < most + slack


def test_a_hiatus_that_nobody_saw_makes_no_date_an_outlier():
    depth = np.linspace(0.1, 2, 12)
    truth = 0.5 + 2 * depth + 12 * (depth > 1)
    model = date(lake(depth, truth))
    assert model.radiocarbon_outlier.max() < 0.5
    assert holds(model, depth, truth)


def test_a_boundary_lets_the_rate_change_tenfold_at_its_depth():
    depth = np.r_[np.linspace(0, 2, 9), 4]
    core = lake(depth, np.interp(depth, [0, 2, 4], [1, 9, 9.8]), extra_depths=Depths([2.1]))
    plain, marked = date(core), date(dataclasses.replace(core, boundaries=Boundaries([2.0])))
    assert holds(marked, [2, 3, 4], [9, 9.4, 9.8])
    assert marked.radiocarbon_outlier.max() < 0.5
    assert marked.diagnostics.log_evidence > plain.diagnostics.log_evidence + 1
    above, below = (np.median(log_rates(marked, *span)) for span in ((1.75, 2), (2, 2.1)))
    assert above - below == pytest.approx(np.log(10), abs=np.log(2))


def test_a_hiatus_that_no_date_bears_on_keeps_its_gamma_prior():
    model = date(dataclasses.replace(BARE, hiatuses=Hiatuses([0.5], [6], [2])))
    gap = np.diff(model.ensemble([0.5, 0.500001]).to_numpy(), axis=0)[0]
    assert scipy.stats.kstest(gap, scipy.stats.gamma(9, scale=4 / 6).cdf).pvalue > 1e-3


def test_a_slump_is_as_if_it_were_cut_out():
    whole = date(lake([0, 0.5, 2, 2.5], [1, 3, 5, 7], slumps=Slumps([0.7], [1.7])))
    cut = date(lake([0, 0.5, 1, 1.5], [1, 3, 5, 7], extra_depths=Depths([0.7])), seed=1)
    ours, theirs = whole.ensemble([0.7, 1.7, 2.5]).to_numpy(), cut.ensemble([0.7, 0.7, 1.5]).to_numpy()
    np.testing.assert_array_equal(ours[0], ours[1])
    assert (np.abs(ours.mean(1) - theirs.mean(1)) < 4 * theirs.std(1) * (2 / DRAWS) ** 0.5).all()


def test_two_ages_at_a_single_depth_give_their_weighted_mean():
    model = date(Core("A", ages=Ages([1, 1], [10, 10.5], [0.3, 0.4])))
    assert model.depth.tolist() == [1]
    assert scipy.stats.kstest(model.draws[:, 0], scipy.stats.norm(10.18, 0.24).cdf).pvalue > 1e-3


def test_limits_of_depth_and_age_and_the_longest_gap_are_kept():
    core = Core("A", ages=Ages([0, 0.5, 1.5, 2], [1, 5, 15, 20], 2))
    limits = {"start_depth": 0.4, "end_depth": 1.6, "min_age": 5, "max_age": 15, "max_gap": 0.01}
    model = date(core, **{f"core__{key}": value for key, value in limits.items()})
    assert model.core.ages.depth.tolist() == [0.5, 1.5]
    assert 5 <= model.draws.min() < 5.1
    assert 14.9 < model.draws.max() <= 15
    assert np.diff(model.depth).max() < 0.01001


@pytest.mark.parametrize(("mode", "rate"), [("adaptive", 2.0), ("constant", 2.0), ("fixed", 2.0), (None, 0.01)])
def test_a_given_rate_is_the_centre_of_the_prior(mode, rate):
    model = date(BARE, core__sedimentation_rate=rate, core__rate_mode=mode)
    assert np.median(log_rates(model, 0, 0.1)) == pytest.approx(-np.log(rate), abs=np.log(2))


def test_the_mode_and_the_bandwidth_say_how_the_average_rate_may_change():
    depth = np.linspace(0, 12, 13)
    core = Core("A", ages=Ages(depth, np.interp(depth, [0, 6, 12], [5, 35, 155]), 1))
    fixed = date(core, core__rate_mode="fixed", core__sedimentation_rate=0.1).average_rate
    constant, adaptive = (date(core, core__rate_mode=mode).average_rate for mode in ("constant", "adaptive"))
    nimble = date(core, core__rate_bandwidth=5).average_rate
    assert fixed == pytest.approx(0.1)
    assert constant == pytest.approx(constant[0])
    assert 1 < adaptive[0] / adaptive[-1] < nimble[0] / nimble[-1]
    assert nimble[0] / nimble[-1] > 2


def test_the_rate_stays_within_its_relative_bounds_to_within_a_cell():
    cell = 0.05
    fixed = {"core__rate_mode": "fixed", "core__sedimentation_rate": 0.1, "sampler__spacing": cell}
    models = date(BARE, **fixed), date(BARE, **fixed, core__min_relative_rate=0.8, core__max_relative_rate=1.5)
    free, bound = (np.exp(log_rates(model, 0, 1)) for model in models)
    # Each end of the metre has a free place within its cell, and the rate's remainder is up to one more.
    assert free.min() < 1 / 0.15 - 3 * cell < bound.min()
    assert bound.max() < 1 / 0.08 + 3 * cell < free.max()


def test_a_shift_or_a_scale_that_is_held_is_made_up_for_by_the_other():
    truth = simulated.core()
    d18o = truth.core.d18o
    level = STACK.at(truth.true_age(d18o.depth))[0].mean()
    for held, value in (("shift", 0.9), ("scale", 1.2)):
        model = date(truth.core, sampler__draws=100, **{f"core__{held}": value, f"core__learn_{held}": False})
        assert getattr(model, held) == pytest.approx(value)
        # The noise of one value is 0.11, so their mean is known to better than this.
        assert model.scale * level + model.shift == pytest.approx(d18o.value.mean(), abs=0.11)


def test_the_student_t_of_dates_is_the_one_given():
    core = Core("A", radiocarbon=Radiocarbon([1.0], [9.0], [0.06], curve="IntCal20"))
    draws = date(core, model__radiocarbon_a=5, model__radiocarbon_b=45).draws[:, 0]
    alone = bigmacs.calibrate(9.0, 0.06, "IntCal20", student_t=(5, 45))
    cumulative = np.cumsum(alone.density) / alone.density.sum()
    assert scipy.stats.kstest(draws, lambda age: np.interp(age, alone.age, cumulative)).pvalue > 1e-3


def test_the_ages_widen_with_the_scale_of_the_student_t_of_d18o():
    """The scale is √(b/a): a larger b widens it, and a larger a takes that back."""
    core = simulated.core(dates=1).core
    usual, wide, restored = (
        simulated.width(date(core, sampler__draws=200, model__d18o_a=a, model__d18o_b=b))
        for a, b in ((1.5, 0.6), (1.5, 60), (150, 60))
    )
    assert wide > 1.5 * max(usual, restored)
