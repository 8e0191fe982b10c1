"""Sharp ages on a line must not select one rate of the model's grid, nor may bomb carbon pass for ordinary scatter."""

import numpy as np
import pytest

import bigmacs
from bigmacs import Ages, Core, Curve, Depths, Radiocarbon
from bigmacs.data.activity import MEAN_LIFE
from bigmacs.model.continuous import sedimentation

MOST_IN_A_BAND = 0.15


def on_a_line(rate, gap, error, priors="marine", **settings):
    """Six ages `gap` m apart at `rate` kyr per m, and three gaps below them one that is good to 30 years at best."""
    depth = gap * np.array([0, 1, 2, 3, 4, 5, 8])
    ages = Ages(depth, 0.1 + rate * depth, np.r_[np.full(6, error), max(error, 0.03)])
    core = Core("A", ages=ages, extra_depths=Depths(gap * np.array([2.25, 2.5, 6, 6.5, 10])))
    return bigmacs.align(core, settings={"core.priors": priors, "executor.kind": "serial", **settings})["A"]


def fullest_band(model, top, bottom):
    """The greatest share of the draws whose mean rates between two depths lie within 1%."""
    rates = np.sort(np.diff(model.ensemble([top, bottom]).to_numpy(), axis=0)[0])
    return (np.searchsorted(rates, 1.01 * rates, "right") - np.arange(len(rates))).max() / len(rates)


@pytest.mark.parametrize("error", [0.001, 0.005, 0.03, 0.2])
@pytest.mark.parametrize(
    ("priors", "rate", "gap"),
    [
        ("land", 0.15, 0.5),
        ("land", 1, 0.05),
        ("land", 1.35, 1),
        ("marine", 0.3, 1),
        ("marine", 4, 0.25),
        ("marine", 40, 0.2),
    ],
)
def test_no_band_of_rates_holds_many_draws_between_or_below_ages_on_a_line(priors, rate, gap, error):
    model = on_a_line(rate, gap, error, priors)
    assert model.diagnostics.converged
    for top, bottom in ((2, 2.5), (2.25, 2.5), (5, 6), (6, 6.5), (8, 10)):
        assert fullest_band(model, top * gap, bottom * gap) < MOST_IN_A_BAND


def test_without_layers_one_rate_takes_most_draws(monkeypatch):
    monkeypatch.setattr(sedimentation, "_LAYER_TIME", 0.0)
    assert fullest_band(on_a_line(np.exp(-1.2), 1, 0.005), 2, 2.5) > 0.5


def test_the_intervals_do_not_depend_on_whether_the_line_has_a_rate_of_the_grid():
    """The first and the last rate are levels of the grid."""
    rates = np.exp([0, 0.075, 0.225, 0.3])
    widths = [np.ptp(np.quantile(on_a_line(rate, 0.3, 0.002).ensemble([0.75]), [0.16, 0.84])) for rate in rates]
    # A gamma bridge's σ goes with the root of the time that it spans.
    widths /= np.sqrt(rates)
    assert widths.max() < 1.3 * widths.min()


def test_depths_to_date_do_not_change_the_intervals_between_sharp_ages():
    sparse, dense = (on_a_line(1, 0.3, 0.002, **{"core.max_gap": gap}).ensemble([0.75, 1.95]) for gap in (1, 0.002))
    np.testing.assert_allclose(dense.quantile([0.16, 0.84], "draw"), sparse.quantile([0.16, 0.84], "draw"), atol=0.015)


def peat(years, depth, f14c=None):
    """A core that was taken in 2015. Its dates read the curve of their `years`, but the first is `f14c` if given."""
    value = np.exp(-Curve.named("NH1").at((1950 - np.array(years)) / 1000)[0] / MEAN_LIFE)
    value[0] = f14c or value[0]
    return Core(
        "A", radiocarbon=Radiocarbon.from_f14c(depth, value, 0.003, curve="NH1"), ages=Ages([0], [-0.065], 0.001)
    )


def test_bomb_dates_on_a_line_leave_the_ages_below_them_open(data):
    depth = np.array([0.05, 0.1, 0.15, 0.2, 0.24, 0.27, 0.5, 0.9, 1.3])
    core = peat([2005, 1995, 1985, 1975, 1967, 1961, 1700, 1250, 800], depth)
    whole, without = (
        bigmacs.align(each)["A"] for each in (core, core.with_tables(radiocarbon=core.radiocarbon[depth > 0.3]))
    )
    ours, theirs = (np.ptp(np.quantile(model.ensemble([0.7]), [0.16, 0.84])) for model in (whole, without))
    assert ours > theirs / 2
    assert fullest_band(whole, 0.65, 0.75) < MOST_IN_A_BAND


@pytest.mark.parametrize("f14c", [1.01, 1.03, 1.2])
def test_bomb_carbon_in_an_old_layer_is_an_outlier_that_is_named_unless_a_limit_moves_the_layer(data, f14c):
    core = peat([1700, 1650, 1000, 500], [0.3, 0.35, 1.0, 1.5], f14c)
    result = bigmacs.align(core)
    assert result["A"].radiocarbon_outlier[0] > 0.9
    assert sum("(0.3 m) holds bomb carbon" in note.message for note in result.notes) == 1

    limited = bigmacs.align(core.with_tables(ages=core.ages + Ages([0.3], [0], 0, "younger_than")))
    assert limited["A"].radiocarbon_outlier[0] < 0.5
    assert not any("bomb carbon" in note.message for note in limited.notes)
