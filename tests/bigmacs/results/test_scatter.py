import made_up
import numpy as np
import pytest
from scipy import stats

from bigmacs import Core, Curve, InputError
from bigmacs.results.scatter import MixedScatter, StudentScatter

DRAWS = 20_000
LINE = Curve("line", [0, 40], [1, 33], 0.04)
# With the curve's 0.04, the stated σ is 0.13.
ERRORS = {"error": 0.03, "reservoir": 0.2, "reservoir_error": 0.12}


def certain(ages, **changes):
    """The ages at 0, 1, 2 … m are known exactly."""
    core = Core("certain", custom_curve=LINE)
    return made_up.model_of(core, np.arange(len(ages)), np.tile(ages, (DRAWS, 1)), **changes)


def follows(values, cdf):
    return stats.kstest(values, cdf).pvalue > 0.001


def test_a_student_scatter_is_scipys_t():
    dates = certain([10.0], scatter=StudentScatter(1.5, 4)).predict_radiocarbon(0, curve="custom", **ERRORS)
    assert (dates.dims, dates.shape) == (("depth", "draw"), (1, DRAWS))
    assert follows(dates[0], stats.t(3, 9.2, 0.13 * np.sqrt(4 / 1.5)).cdf)
    assert not follows(dates[0], stats.norm(9.2, 0.13 * np.sqrt(4 / 1.5)).cdf)


@pytest.mark.parametrize(("age", "mean", "growth"), [(20.0, 17.2, 3), (-5.0, -3.8, 1)])
def test_a_mixed_scatter_has_each_draws_own_noise_growing_with_age(age, mean, growth):
    sigma = np.resize([0.02, 0.2], DRAWS)
    model = certain([age], scatter=MixedScatter(sigma, 4 * sigma, 0.3, 0.1, 3.0, 10.0, 0.4 * (sigma > 0.1), 5.0))
    dates = model.predict_radiocarbon(0, curve=LINE, **ERRORS)[0]
    for own, reworked in ((0.02, 0), (0.2, 0.4)):

        def cdf(x, own=own, reworked=reworked):
            narrow, wide = (stats.norm.cdf(x, mean, np.hypot(0.13, each * growth)) for each in (own, 4 * own))
            in_place = 0.6 * narrow + 0.3 * wide + 0.1 * stats.cauchy.cdf(x, mean, 3)
            return (1 - reworked) * in_place + reworked * stats.halfcauchy.cdf(x, mean, 5)

        assert follows(dates[sigma == own], cdf)


def test_each_draw_is_read_on_the_curve_which_goes_on_past_its_ends():
    exact = Curve("exact", LINE.age, LINE.mean, 1e-9)
    model = made_up.model_of(Core("core"), [0, 1], [[-2, 20], [10, 45]])
    assert model.predict_radiocarbon([0, 1], 0, exact).values == pytest.approx(np.array([[-1, 9], [17, 38]]))


def test_each_depth_takes_its_own_curve_error_and_reservoir():
    names, error, reservoir = ["custom", "marine20", "IntCal20"], [0.1, 0.2, 0.3], [0, 0.5, -0.5]
    dates = certain([5.0, 10.0]).predict_radiocarbon([0, 1, 1], error, names, reservoir=reservoir)
    on_curve = LINE.at(5), Curve.named("Marine20").at(10), Curve.named("IntCal20").at(10)
    for row, (mean, sigma) in enumerate(on_curve):
        assert follows(dates[row], stats.t(4, mean + reservoir[row], np.hypot(sigma, error[row])).cdf)


def test_a_call_repeats_but_no_two_dates_share_their_noise():
    model = certain([5.0, 10.0])
    together = model.predict_radiocarbon([0, 1, 1], 0.1, LINE)
    assert together.equals(model.predict_radiocarbon([0, 1, 1], 0.1, LINE))
    apart = [model.predict_radiocarbon(depth, 0.1, LINE)[0] for depth in (0, 1)]
    correlation = stats.spearmanr(np.vstack([together, *apart]).T).statistic
    assert np.abs(correlation - np.eye(5)).max() < 4 / np.sqrt(DRAWS)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"depth": 9}, "outside the dated range"),
        ({"depth": "top"}, "finite number"),
        ({"error": -0.1}, "negative"),
        ({"reservoir_error": [0.1, -0.1]}, "negative"),
        ({"error": [0.1] * 3}, "each of the 2 depths"),
        ({"error": "small"}, "error must be one number"),
        ({"reservoir": np.nan}, "reservoir must be a finite"),
        ({"curve": "Marine99"}, "no calibration curve 'Marine99'"),
        ({"curve": "custom"}, "no custom curve"),
        ({"curve": ["Marine20"] * 3}, "each of the 2 depths"),
        ({"curve": None}, "not None"),
    ],
)
def test_bad_input_is_named(changes, words):
    with pytest.raises(InputError, match=words):
        made_up.age_model().predict_radiocarbon(**{"depth": [0.5, 1], "error": 0.05, "curve": "Marine20"} | changes)
