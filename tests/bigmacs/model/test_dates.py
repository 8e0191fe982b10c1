"""Dates as F14C, after the bomb, on mixed curves, at unsure depths, and with an error of ΔR in common."""

import dataclasses
import math
from unittest import mock

import numpy as np
import pytest
import scipy.stats
import torch

import bigmacs
from bigmacs import Ages, Core, Curve, Depths, Radiocarbon
from bigmacs.data.activity import MEAN_LIFE
from bigmacs.model.continuous import reservoir
from bigmacs.model.likelihoods.radiocarbon import symmetrised

DRAWS = 1000
LINE = Curve("line", [0, 60], [0, 60], 1e-3)
# The Monte Carlo error of a standard deviation, as a share of it, and that of a median, in standard deviations.
SD_ERROR, MEDIAN_ERROR = 1 / math.sqrt(2 * DRAWS), 1.25 / math.sqrt(DRAWS)


def dated(core, model="continuous", **settings):
    return bigmacs.align(core, model=model, settings={"executor.kind": "serial", **settings})[core.name]


@pytest.mark.parametrize(("laboratory", "other", "most"), [(2.0, 1e-3, 1e-3), (2.0, 0.5, 0.02), (1.0, 1.0, 0.02)])
def test_the_bend_stands_for_an_error_in_f14c_and_one_in_age_together(laboratory, other, most):
    error, scatter = np.linspace(-2, 2, 41) * math.hypot(laboratory, other), other * np.linspace(-6, 6, 601)
    in_f14c = MEAN_LIFE * np.expm1((error[:, None] - scatter) / MEAN_LIFE)
    exact = scipy.stats.norm.pdf(in_f14c, scale=laboratory) @ scipy.stats.norm.pdf(scatter, scale=other)
    variance = torch.tensor(laboratory**2 + other**2, dtype=torch.float64)
    ours, plain = (
        scipy.stats.norm.pdf(symmetrised(torch.from_numpy(error), variance, part), scale=variance.sqrt())
        for part in (variance.new_tensor(laboratory**2), None)
    )
    ours, plain = (np.abs(each / each.sum() - exact / exact.sum()).sum() for each in (ours, plain))
    assert ours < min(most, plain / 3)


@pytest.mark.parametrize("model", ["continuous", "paper"])
def test_an_old_activity_is_less_sure_on_its_old_side(model):
    core = Core("old", radiocarbon=Radiocarbon.from_f14c([1], [0.012], [0.002], curve="custom"), custom_curve=LINE)
    draws = dated(core, model, **{"core.max_age": 50, "core.sedimentation_rate": 0.1}).draws[:, 0]
    low, middle, high = np.quantile(draws, [0.05, 0.5, 0.95])
    # In F14C the two sides are 2.0 and 2.6 kyr, and in age they would be equal. Each errs by about 0.12.
    assert (high - middle) - (middle - low) > 0.3
    assert middle == pytest.approx(-MEAN_LIFE * math.log(0.012), abs=0.5)


def test_a_mixed_curve_takes_its_share_of_delta_r():
    name = "60% Marine20 + 40% IntCal20"
    mean, _ = Curve.named(name).at([4.0, 5.0, 6.0])
    core = Core("mixed", radiocarbon=Radiocarbon([0, 0.5, 1], mean + 0.6 * 0.8, 0.02, 0.8, 0, name))
    model = dated(core)
    assert model.ages([0, 0.5, 1])["median"].to_numpy() == pytest.approx([4, 5, 6], abs=0.08)
    again = model.predict_radiocarbon([0.5], 0.02, name, reservoir=0.8)
    assert float(again.median()) == pytest.approx(core.radiocarbon.age[1], abs=0.04)


def test_post_bomb_dates_find_their_flank_of_the_peak(data):
    years = np.array([2005, 1990, 1975, 1961, 1957, 1850])
    age, depth = (1950 - years) / 1000, (2015 - years) / 200
    value = np.exp(-Curve.named("NH1").at(age)[0] / MEAN_LIFE)
    dates = Radiocarbon.from_f14c(depth, value, 0.004, curve="NH1", thickness=0.005)
    model = dated(Core("bog", radiocarbon=dates, ages=Ages([0], [-0.065], [0.001])))
    ages = model.ages(depth[:-1])
    assert ((ages["lower_95"] < age[:-1]) & (age[:-1] < ages["upper_95"])).all()
    assert (ages["upper_95"] - ages["lower_95"]).max() < 0.012
    assert (model.priors, model.radiocarbon_outlier.max() < 0.5) == ("land", True)


@pytest.mark.parametrize("model", ["continuous", "matlab"])
@pytest.mark.parametrize("spread", [{"thickness": 0.03 * 12**0.5}, {"depth_error": 0.03}])
def test_an_unsure_depth_counts_as_the_ages_that_it_spans(model, spread):
    """At 10 kyr per m, 3 cm are 0.3 kyr. The twin is given that as its errors."""
    depth = np.arange(5) / 2
    blurred, twin = (
        dated(Core("a", ages=Ages(depth, 2 + 10 * depth, error, **more)), model).ensemble(depth).std("draw")
        for error, more in ((0.01, spread), (0.3, {}))
    )
    np.testing.assert_allclose(blurred, twin, rtol=0.05 + 4 * SD_ERROR)


def test_a_thick_radiocarbon_sample_is_less_sure_and_no_outlier():
    depth, off = np.arange(5) / 2, np.array([0, 0, 0.7, 0, 0])
    thin, thick = (
        dated(
            Core(
                "a",
                radiocarbon=Radiocarbon(depth, 2 + 10 * depth + off, 0.02, curve="custom", thickness=thickness),
                custom_curve=LINE,
            )
        )
        for thickness in (0, [0, 0, 0.2, 0, 0])
    )
    low, high = thick.ages([1])[["lower_95", "upper_95"]].to_numpy()[0]
    assert low < 12 < thin.ages([1])["lower_68"].item() < high
    assert thick.radiocarbon_outlier[2] < 0.1


def test_ranges_at_unsure_depths_may_cross_and_a_hiatus_does_not_blur():
    ages = Ages([0, 0.5, 0.52, 1], [1, 6.3, 6, 16], 0.05, "uniform", depth_error=[0, 0.03, 0.03, 0.001])
    model = dated(Core("a", ages=ages, hiatuses=bigmacs.Hiatuses([0.9995], [5], [1])))
    assert model.ages([0.51])["median"].item() == pytest.approx(6.15, abs=0.3)
    assert model.ensemble([1]).std() < 0.06


def marine(error=0.2, shift=0.0, **others):
    depth = np.linspace(0.1, 1, 20)
    dates = Radiocarbon(depth, Curve.named("Marine20").at(3 + 4 * depth)[0] + shift, 0.03, 0, error)
    return Core("twenty", radiocarbon=dates, **others)


def test_twenty_dates_do_not_average_a_common_error_away():
    alone, common = (
        dated(marine(), **{"core.shared_delta_r": share}).ensemble().mean("depth").std() for share in (0, 1)
    )
    slope = np.ptp(marine().radiocarbon.age) / 3.6
    assert common == pytest.approx(0.2 / slope, rel=0.1)
    assert alone < common / 3


def test_moving_whole_paths_matches_integrating_over_the_common_error():
    core = marine(extra_depths=Depths([0, 1.1]))
    moved = dated(core)
    with mock.patch.object(reservoir, "is_identifiable", return_value=True):
        exact = dated(core)
    assert len(set(exact.scatter.common)) < 20 < len(set(moved.scatter.common))
    # The curve's bends tell a little of the error, which moving leaves out. So it may be wider, but not narrower.
    ratio = moved.draws.std(0) / exact.draws.std(0)
    assert 1 - 4 * SD_ERROR < ratio.min() < ratio.max() < 1.2 + 4 * SD_ERROR
    # That little is the error's posterior mean, 0 to -0.2 over seeds. At that value of the error, the mean ages agree.
    told = np.mean(exact.scatter.common)
    assert abs(told) < 0.25
    at_told = np.polyval(np.polyfit(moved.scatter.common, moved.draws, 1), told)
    assert np.abs((at_told - exact.draws.mean(0)) / exact.draws.std(0)).max() < 0.1 + 4 * MEDIAN_ERROR


def test_a_tephra_tells_the_common_error():
    model = dated(marine(shift=0.3, ages=Ages([0.3, 0.8], [4.2, 6.2], 0.02)), **{"core.shared_delta_r": 1})
    assert 0.2 * model.scatter.common.mean() == pytest.approx(0.3, abs=0.06)
    assert model.ages([0.1, 0.55, 1])["median"].to_numpy() == pytest.approx([3.4, 5.2, 7], abs=0.1)
    assert model.radiocarbon_outlier.max() < 0.5


def test_a_far_age_and_a_bound_hold_against_the_common_error():
    ages = Ages([0, 9], [-0.06, 40], [0.002, 0.05], ["gaussian", "uniform"])
    model = dated(marine(ages=ages))
    assert len(set(model.scatter.common)) == DRAWS
    assert model.draws[:, 0].std() < 0.003
    assert np.abs(model.draws[:, -1] - 40).max() <= 0.05
    assert (np.diff(model.draws) >= 0).all()


def test_a_new_date_shares_the_error_too():
    """So it is predicted better than the age is known."""
    model = dated(marine(), **{"core.shared_delta_r": 1})
    read = model.predict_radiocarbon([0.5], 0.03, "Marine20", reservoir_error=0.2)
    apart = dataclasses.replace(model, scatter=dataclasses.replace(model.scatter, shared=0, common=None))
    wide = apart.predict_radiocarbon([0.5], 0.03, "Marine20", reservoir_error=0.2)
    assert scipy.stats.iqr(read) < scipy.stats.iqr(wide) / 2
