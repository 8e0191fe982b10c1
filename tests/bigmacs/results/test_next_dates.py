import dataclasses

import made_up
import numpy as np
import pytest
from scipy import stats

from bigmacs import Core, Curve, InputError, Radiocarbon, Slumps
from bigmacs.results.new_date import NewDate
from bigmacs.results.scatter import MixedScatter, StudentScatter

DEPTH = np.linspace(0, 1, 21)
SHARES = np.r_[0.5, np.ones(19), 0.5] / 20
LINE = Curve("line", [0, 60], [0, 60], 1e-6)
# Three times the standard deviation of a shrinkage from 1,000 draws, over 40 seeds.
TOLERANCE = 0.025


def covariance(error=0.1):
    """A random walk with dates at 0, 0.3 and 1 m."""
    found = 25 + 9 * np.minimum.outer(DEPTH, DEPTH)
    for column in (0, 6, 20):
        found = conditioned(found, column, error)
    return found


def conditioned(prior, column, error):
    return prior - np.outer(prior[column], prior[column]) / (prior[column, column] + error**2)


def gaussian(draws=1000, seed=0):
    return np.random.default_rng(seed).multivariate_normal(5 + 20 * DEPTH, covariance(), draws, method="cholesky")


def model(draws, core=None, **changes):
    return made_up.model_of(core or Core("core"), DEPTH, draws, **changes)


@pytest.mark.parametrize("error", [0.1, 1.0])
def test_each_pick_and_its_shrinkage_are_those_of_gaussian_algebra(error):
    def width(of):
        return np.sqrt(of.diagonal()) @ SHARES / (np.sqrt(covariance().diagonal()) @ SHARES)

    now = covariance()
    for depth, row in model(gaussian()).next_dates(error=error).iterrows():
        after = conditioned(now, round(20 * depth), error)
        assert width(after) < min(width(conditioned(now, column, error)) for column in range(21)) + 0.005
        assert row["shrinkage"] == pytest.approx(width(now) - width(after), abs=TOLERANCE)
        assert row["age"] == pytest.approx(5 + 20 * depth, abs=0.2)
        now = after


def test_a_date_that_tells_modes_apart_wins_though_it_is_uncorrelated_with_them():
    """At 0.25 m the outer two of three modes go with old ages below, which no straight line shows."""
    mode = np.repeat([-1, 0, 1], [250, 500, 250])[:, None]
    within = 0.2 * np.random.default_rng(0).standard_normal((1000, 21))
    draws = 5 + 20 * DEPTH + within + 2 * mode * (DEPTH == 0.25) + 8 * mode**2 * (DEPTH > 0.5)
    draws[:, 2] += 3 * within[:, 2] / 0.2
    table = model(draws).next_dates(1, depth=[0.1, 0.25, 0.4], error=0.1)
    assert table.index.tolist() == [0.25]

    def width(of):
        return np.ptp(np.quantile(of, [0.025, 0.975], axis=0), axis=0) @ SHARES

    # Groups that hold the ends of two modes are not quite resolved.
    assert table["shrinkage"].iloc[0] == pytest.approx(1 - width(draws[250:750]) / width(draws), abs=0.06)


def test_a_radiocarbon_date_with_outliers_shrinks_two_modes_as_bayes_rule_says():
    random = np.random.default_rng(0)
    many = gaussian(20_000) + np.outer(random.random(20_000) < 0.3, 10 * (DEPTH - 0.3).clip(0))
    core = Core("core", radiocarbon=Radiocarbon([0], [5], 0, 0, 0.3, "custom"), custom_curve=LINE)
    table = model(many[:1000], core, scatter=StudentScatter(2, 2)).next_dates(1, depth=0.7)
    order = many.argsort(axis=0)
    ranked = np.take_along_axis(many, order, axis=0)

    def width(weights):
        below = weights[order].cumsum(axis=0) / weights.sum()
        return (ranked[(below < 0.975).sum(0), range(21)] - ranked[(below < 0.025).sum(0), range(21)]) @ SHARES

    readings = np.quantile(many[:, 14] + 0.3 * random.standard_t(4, len(many)), np.arange(0.5, 50) / 50)
    after = np.mean([width(stats.t.pdf(reading, 4, many[:, 14], 0.3)) for reading in readings])
    assert table["shrinkage"].iloc[0] == pytest.approx(1 - after / width(np.ones(len(many))), abs=0.05)


@pytest.mark.parametrize("draws", [40, 200, 1000])
def test_useless_dates_seldom_seem_to_help(draws):
    found = [model(np.exp(gaussian(draws, seed) / 2)).next_dates(1, error=1e9)["shrinkage"] for seed in range(20)]
    assert np.count_nonzero(found) <= 4
    assert np.mean(found) < 0.003


def test_a_noisier_core_gains_less():
    def gain(error, sigma):
        core = Core("core", radiocarbon=Radiocarbon([0.3], [10], error))
        scatter = MixedScatter(np.full(1000, sigma), np.full(1000, sigma), 0.19, 0.01, 3, 10, np.zeros(1000), 3)
        return model(gaussian(), core, scatter=scatter).next_dates(1)["shrinkage"].iloc[0]

    assert gain(0.05, 0.03) > max(gain(1.0, 0.03), gain(0.05, 0.7)) + 2 * TOLERANCE


def test_a_new_date_has_the_cores_errors_in_calendar_years():
    half = Curve("half", [0, 30], [0, 15], 0.04)
    core = Core("core", radiocarbon=Radiocarbon([1], [8], 0.03, 0, 0.12, "custom"), custom_curve=half)
    date = NewDate.like(core, StudentScatter(2, 8), None)
    assert date.limit == 30
    assert date.sigma(np.array([16.0])) == pytest.approx(0.13 * 2 / 0.5)
    young, old = NewDate.like(Core("none"), StudentScatter(2, 2), "land").sigma(np.array([4.0, 44.0]))
    assert young < 0.1 < 0.5 < old


def test_radiocarbon_stays_within_its_reach_and_other_dates_need_not():
    draws = 5 + 200 * DEPTH + np.cumsum(np.random.default_rng(0).normal(0, 2, (1000, 21)), axis=1)
    long = model(draws[np.argsort(draws[:, -1])])
    assert long.next_dates(1)["too_old"].iloc[0] < 0.9
    assert long.next_dates(1)["shrinkage"].iloc[0] > 0.1
    hopeless = long.next_dates(depth=[0.6, 0.9])
    assert hopeless[["shrinkage", "too_old"]].to_numpy().tolist() == [[0, 1], [0, 1]]
    other = long.next_dates(1, error=1.0).iloc[0]
    assert (other["too_old"], other["shrinkage"] > 0.3) == (1, True)


def test_a_reading_of_too_old_tells_a_young_mode_from_an_old_one():
    draws = gaussian() + 100 * (np.arange(1000) < 400)[:, None]
    row = model(draws).next_dates(1).iloc[0]
    assert row["too_old"] == 0.4
    assert row["shrinkage"] > 0.9


def test_picks_are_distinct_repeatable_and_outside_slumps():
    slumped = model(gaussian(), Core("core", slumps=Slumps([0.5], [0.8])))
    table = slumped.next_dates(30)
    assert sorted(table.index) == [depth for depth in DEPTH if not 0.5 < depth < 0.8]
    assert table.equals(slumped.next_dates(30))
    assert 0 < table["shrinkage"].sum() < 1


def test_a_dense_core_gives_what_a_sparse_one_does():
    sparse, depth = model(gaussian()), np.linspace(0, 1, 5000)
    dense = dataclasses.replace(sparse, depth=depth, draws=sparse.ensemble(depth).values.T)
    ours, theirs = dense.next_dates(1), sparse.next_dates(1)
    assert ours.index[0] == pytest.approx(theirs.index[0], abs=0.11)
    assert ours["shrinkage"].iloc[0] == pytest.approx(theirs["shrinkage"].iloc[0], abs=0.04)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("draws", [[[5.0]], [[5.0], [9.0]], np.full((500, 1), 5.0)])
def test_the_least_of_models_gains_nothing(draws):
    assert made_up.model_of(Core("core"), [1], draws).next_dates()["shrinkage"].to_dict() == {1: 0}


@pytest.mark.parametrize(
    "wrong",
    [{"count": 0}, {"count": 1.5}, {"error": -1}, {"error": [1, 2]}, {"error": np.nan}, {"depth": []}, {"depth": 2}],
)
def test_what_cannot_be_meant_is_refused(wrong):
    with pytest.raises(InputError):
        model(gaussian(10)).next_dates(**wrong)
