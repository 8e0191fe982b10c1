import made_up
import numpy as np
import pytest

from bigmacs import Core, Hiatuses, InputError, Slumps

# Time per metre in each draw, from 5 to 15 kyr.
SLOPES = np.linspace(5, 15, 201)[:, None]


@pytest.fixture
def steady():
    """Age is 1 + slope × depth."""
    depth = np.array([0.0, 0.5, 2.0])
    return made_up.model_of(Core("steady"), depth, 1 + SLOPES * depth)


@pytest.fixture
def broken():
    """10 kyr per metre, with 5 kyr missing just below 1 m and a slump from 2 to 2.5 m."""
    core = Core("broken", hiatuses=Hiatuses([1], [5], [1]), slumps=Slumps([2], [2.5]))
    ages = np.array([0, 10, 15, 25, 25, 30]) + np.array([[-0.1], [0], [0.1]])
    return made_up.model_of(core, [0, 1, 1.000001, 2, 2.5, 3], ages)


def test_the_table_has_numpys_quantiles():
    model = made_up.age_model()
    table = model.ages()
    assert list(table) == ["lower_95", "lower_68", "median", "mean", "upper_68", "upper_95"]
    expected = np.quantile(model.draws, [0.025, 0.16, 0.5, 0.84, 0.975], axis=0)
    assert table.drop(columns="mean").to_numpy() == pytest.approx(expected.T)
    assert table["mean"].to_numpy() == pytest.approx(model.draws.mean(axis=0))


def test_changing_what_a_method_returns_leaves_the_model_alone(steady):
    table, ensemble = steady.ages(), steady.ensemble()
    table["median"] = ensemble.values[:] = -1
    assert steady.ages()["median"].tolist() == pytest.approx([1, 6, 21])
    assert steady.draws.min() == 1


def test_ages_between_depths_are_linear_in_each_draw(steady):
    ensemble = steady.ensemble([1.25, 0.1])
    assert ensemble.dims == ("depth", "draw")
    assert ensemble.values == pytest.approx((1 + SLOPES * [1.25, 0.1]).T)
    assert steady.ages(1.0).loc[1.0, "upper_95"] == pytest.approx(15.75)


@pytest.mark.parametrize("depth", [-0.001, 2.001, [1, 150], np.nan, [[1, 2]]])
def test_nothing_is_extrapolated(steady, depth):
    for method in (steady.ages, steady.ensemble, lambda depth: steady.time_between(0, depth)):
        with pytest.raises(InputError):
            method(depth)


def test_a_depth_that_differs_by_rounding_is_the_same_depth(broken):
    assert broken.ages([1 + 4e-8, 1.000001 - 4e-8, 3 + 4e-8])["median"].tolist() == [10, 15, 30]


def test_a_single_depth_has_an_age_and_no_rate():
    model = made_up.model_of(Core("one"), [0.3], [[4.0], [5.0], [6.0]])
    assert model.ages(0.3)["median"].item() == 5
    assert model.sedimentation_rates().empty


def test_the_depth_of_an_age_is_unknown_where_draws_run_out(steady):
    table = steady.depth_of([6, 17, 0])
    assert table.loc[6, ["lower_95", "median"]].tolist() == pytest.approx([5 / 14.75, 0.5])
    # Only slopes of 8 or more reach 17 ka by 2 m.
    assert table.loc[17, ["median", "inside"]].tolist() == pytest.approx([1.6, 0.7], abs=0.005)
    assert table.loc[17, ["mean", "upper_68", "upper_95"]].isna().all()
    assert table.loc[0].drop("inside").isna().all()


def test_time_between_depths_is_taken_draw_by_draw(broken):
    table = broken.time_between([0.5, 2.1], [1.5, 2.4])
    assert table.to_numpy() == pytest.approx(np.repeat([[15], [0]], 6, axis=1), abs=1e-4)
    assert broken.depth_of(12)["median"].item() == pytest.approx(1, abs=1e-6)


def test_rates_leave_out_hiatuses_and_slumps(broken):
    assert broken.sedimentation_rates()["median"].tolist() == pytest.approx(
        [0.1, np.nan, 0.1, np.nan, 0.1], rel=1e-4, nan_ok=True
    )
    assert broken.sedimentation_rates([0.5, 2.2, 3])["median"].tolist() == pytest.approx([0.1, 0.1], rel=1e-4)
    with pytest.raises(InputError, match="increase"):
        broken.sedimentation_rates([2, 1])


def test_a_proxy_is_read_at_each_draws_ages(steady):
    series = steady.proxy([2, 0, 0, 1], [20, -1, 1, np.nan], age=[0.5, 6, 21])
    reached = SLOPES[:, 0] >= 10
    assert series.sel(age=0.5).isnull().all()
    assert series.sel(age=6).values == pytest.approx(50 / SLOPES[:, 0])
    assert series.sel(age=21).values == pytest.approx(np.where(reached, 200 / SLOPES[:, 0], np.nan), nan_ok=True)


def test_a_proxy_does_not_bridge_a_hiatus_or_use_a_slump(broken):
    series = broken.proxy([0, 1, 1.5, 2.2, 3], [0, 10, 20, 999, 30], age=[5, 12, 25])
    assert series.isel(draw=1).values == pytest.approx([5, np.nan, 25], abs=1e-4, nan_ok=True)


def test_a_lag_does_not_pair_draws_that_share_random_numbers():
    noise = np.random.default_rng(0).normal(size=(4000, 1))
    late = made_up.model_of(Core("a"), [0, 1, 2], np.array([0.5, 10.5, 20.5]) + noise)
    early = made_up.model_of(Core("a"), [0.5, 2], np.array([5, 20]) + noise[:3000])
    table = late.lag(early)
    assert table.index.tolist() == [(1, 1), (2, 2)]
    spread = 1.96 * 2**0.5
    assert table.iloc[0][["lower_95", "median", "upper_95"]].tolist() == pytest.approx(
        [0.5 - spread, 0.5, 0.5 + spread], abs=0.2
    )
    assert table["older"].tolist() == pytest.approx([0.64, 0.64], abs=0.03)
    assert table.equals(late.lag(early))
    assert late.lag(late, 2, 1)["lower_95"].item() == pytest.approx(10)


def test_a_lag_between_two_cores_needs_depths(steady, broken):
    assert steady.lag(broken, [1.0], [0.5])["median"].item() == pytest.approx(6, abs=0.1)
    with pytest.raises(InputError, match="Give the depths"):
        steady.lag(broken)
    with pytest.raises(InputError, match="pair up"):
        steady.lag(broken, [0, 1], [0, 1, 2])


def test_a_result_joins_its_cores_tables():
    result = made_up.result(made_up.age_model("a"), made_up.age_model("b", d18o=False), failures={"c": "no rows"})
    outliers = result.outliers()
    dates = outliers[(outliers["core"] == "b") & (outliers["kind"] == "radiocarbon")]
    assert dates["probability"].tolist() == result["b"].radiocarbon_outlier.tolist()
    assert dates["value"].tolist() == result["b"].core.radiocarbon.age.tolist()
    assert len(outliers) == 21 + 2 * 4
    assert result.ages().loc["b"].equals(result["b"].ages())
    assert list(result) == ["a", "b"]
    assert "failed=['c']" in repr(result)
    with pytest.raises(KeyError, match="no rows"):
        result["c"]
