import dataclasses

import numpy as np
import pytest
import scipy.stats
import simulated
import torch
from simulated import QUICK, STACK, miss, said, width

import bigmacs
from bigmacs import D18O, Ages, Boundaries, Core, Depths, Hiatuses, Radiocarbon, Slumps
from bigmacs.runs.preparation import prepare
from bigmacs.simulation import simulate_core, true_stack

MODELS = pytest.mark.parametrize("model", ["continuous", "matlab", "paper"])


def align(cores, model="continuous", stack=STACK, **settings):
    return bigmacs.align(
        cores, stack, model=model, settings=QUICK | {k.replace("__", "."): v for k, v in settings.items()}
    )


@MODELS
@pytest.mark.parametrize("proxies", ["both", "radiocarbon"])
def test_true_ages_are_recovered(model, proxies):
    truth = simulated.core(values=60, dates=8)
    result = align(truth.core, model, proxies=proxies)
    # A calibrated posterior misses by 0.8 standard deviations on average, and a core has few independent ages.
    assert miss(result["A"], truth, truth.core.radiocarbon.depth) < 1.6
    assert (np.diff(result["A"].draws) > 0).all()


@MODELS
def test_a_single_date_gives_its_calibrated_age(model):
    result = align(
        Core("A", radiocarbon=Radiocarbon([1.0], [9.0], [0.06], curve="IntCal20")),
        model,
        sampler__draws=2000,
        model__radiocarbon_a=3,
        model__radiocarbon_b=4,
    )
    date = bigmacs.calibrate(9.0, 0.06, "IntCal20", student_t=(3, 4))
    cumulative = np.cumsum(date.density) / date.density.sum()
    assert scipy.stats.kstest(result["A"].draws[:, 0], lambda age: np.interp(age, date.age, cumulative)).pvalue > 1e-3


ONE_DATE = Core("A", radiocarbon=Radiocarbon([1.0], [9.0], [0.06]), extra_depths=Depths([2.0]))


def test_a_single_date_needs_a_rate_to_date_other_depths():
    for model, settings in (("matlab", {}), ("continuous", {"core__rate_mode": "fixed"})):
        with pytest.raises(bigmacs.InputError, match=r"A: .*sedimentation_rate"):
            align(ONE_DATE, model, **settings)
    time = align(ONE_DATE, "matlab", core__sedimentation_rate=0.1)["A"].time_between(1.0, 2.0)
    assert 7 < time["median"].item() < 13


def test_with_a_single_date_the_continuous_model_takes_the_rate_from_its_prior_or_from_the_user():
    result = align(ONE_DATE)
    assert said(result, "A", "sedimentation rate is unknown")
    given = align(ONE_DATE, core__sedimentation_rate=2)["A"].time_between(1.0, 2.0).iloc[0]
    assert given["lower_68"] < 1 / 2 < given["upper_68"] < result["A"].time_between(1.0, 2.0)["median"].item()


@MODELS
def test_six_dates_at_one_depth_and_a_reversed_one(model):
    dates = Radiocarbon([0.1, *[1.0] * 6, 1.5, 2.0, 2.5], [2, 9.9, 10, 10.1, 10, 9.95, 10.05, 7, 19, 24], 0.08)
    result = align(Core("A", radiocarbon=dates), model)
    assert result["A"].ages([1.0])["median"].item() == pytest.approx(
        bigmacs.calibrate(10, 0.08, "Marine20").median, abs=0.25
    )
    assert (result["A"].radiocarbon_outlier > 0.5).tolist() == [False] * 7 + [True, False, False]
    assert said(result, "outlier", "row 8")


def test_a_core_that_cannot_be_dated_does_not_stop_the_others():
    hopeless = Core("B", radiocarbon=Radiocarbon([1.0], [80.0], [0.1]))
    with pytest.warns(UserWarning, match="B"):
        result = align([simulated.core().core, hopeless, Core("C")])
    assert list(result) == ["A"]
    assert set(result.failures) == {"B", "C"}


@MODELS
def test_hard_ages_are_met_however_far_they_are_from_the_average_rate(model):
    ages = Ages(
        [0, 1, 1.02, 2, 3],
        [1, 10, 30, 40, 50],
        [0.001, 0.2, 0.2, 0, 0],
        ["uniform", "uniform", "uniform", "older_than", "younger_than"],
    )
    draws = align(Core("A", ages=ages), model)["A"].ensemble(ages.depth).to_numpy()
    assert (np.abs(draws[:3] - ages.age[:3, None]) <= ages.error[:3, None]).all()
    assert (draws[3] >= 40).all()
    assert (draws[4] <= 50).all()


def test_ages_that_a_fixed_rate_cannot_meet_are_named():
    core = Core("A", ages=Ages([0, 0.1], [1, 500], 0.1, "uniform"))
    with pytest.raises(bigmacs.InputError, match=r"A: .*row 1.*row 2"):
        align(core, core__rate_mode="fixed", core__sedimentation_rate=0.1)


def test_a_loose_age_at_the_top_does_not_reach_into_the_future():
    assert -0.1 <= align(Core("A", ages=Ages([0, 1], [1, 30], [10, 2])))["A"].draws.min() < 0.5


def test_a_sharp_age_among_long_steps_keeps_its_own_error():
    core = Core("A", ages=Ages([0, 0.5, 1], [10, 60, 100], [2, 0.01, 2]))
    draws = align(core, sampler__draws=1000)["A"].ensemble([0.5]).to_numpy().ravel()
    assert scipy.stats.kstest(draws, scipy.stats.norm(60, 0.01).cdf).pvalue > 1e-3


@MODELS
def test_a_hiatus_is_dated_within_its_interval(model):
    truth = simulated.core(3, span=(1, 40), values=60, dates=10, hiatus=(16, 24))
    depth = round(float(np.interp(20, truth.age, truth.depth)), 6)
    result = align(dataclasses.replace(truth.core, hiatuses=Hiatuses([depth], [5], [5])), model)
    gap = result["A"].time_between(depth, depth + 1e-6).iloc[0]
    assert gap["lower_95"] < 8 < gap["upper_95"]
    assert gap["upper_95"] - gap["lower_95"] < 8  # The prior's interval is 18 kyr wide.


@MODELS
def test_a_slump_takes_no_time_and_its_dates_are_set_aside(model):
    plain = Core("A", radiocarbon=Radiocarbon([0, 0.5, 1, 1.5], [1, 5, 9, 13], 0.05), extra_depths=Depths([0.7]))
    dates = Radiocarbon([0, 0.5, 1.0, 2, 2.5], [1, 5, 30, 9, 13], 0.05)
    result = align(Core("A", radiocarbon=dates, slumps=Slumps([0.7], [1.7])), model)
    assert result["A"].time_between(0.7, 1.7)["upper_95"].item() == 0
    assert said(result, "slump", "row 3")
    twin = align(plain, model)["A"].ensemble([0.7, 1.5]).to_numpy()
    np.testing.assert_allclose(
        result["A"].ensemble([1.2, 2.5]).mean("draw"), twin.mean(1), atol=4 * twin.std(1).max() * (2 / 200) ** 0.5
    )


def test_without_dates_the_top_is_assumed_young_and_an_age_overrides_that():
    truth = simulated.core(span=(2, 140), values=90, dates=0)
    result = align(truth.core)
    assert said(result, "A", "assumed")
    assert miss(result["A"], truth) < 1.6
    old = simulated.core(span=(90, 150), values=60, dates=0)
    result = align(dataclasses.replace(old.core, ages=Ages([0], [92], [5])))
    assert not said(result, "assumed")
    assert miss(result["A"], old) < 1.6


def test_a_core_past_the_old_end_of_its_stack_is_refused_or_warned_of():
    truth, short = simulated.core(span=(1, 120), values=80), STACK.between(0, 60)
    result = align(truth.core, stack=short)
    assert said(result, "A", "old edge", "squeezed")
    # Values that the stack does not reach neither fit it nor miss it.
    past = (result["A"].ensemble(truth.core.d18o.depth) > 65).all("draw").to_numpy()
    assert past.any()
    assert (result["A"].d18o_outlier[past] < 0.05).all()
    assert not said(result, "fits the stack badly")
    dated = dataclasses.replace(truth.core, ages=Ages(truth.core.d18o.depth[-1:], [120], [2]))
    with pytest.raises(bigmacs.InputError, match=r"A: .*past the old end.*δ18O row \d+.*end_depth"):
        align(dated, stack=short)


def test_the_d18o_stays_within_a_stack_that_the_settings_cut():
    core = simulated.core(span=(1, 70), values=40).core
    ages = align(dataclasses.replace(core, radiocarbon=Radiocarbon()), stack_min=5, stack_max=60)["A"]
    draws = ages.ensemble(core.d18o.depth)
    assert 5 <= draws.min() < draws.max() <= 60


def test_dates_may_lie_beyond_the_stack_where_there_is_no_d18o():
    core = simulated.core().core
    deep = dataclasses.replace(core, ages=Ages([10.0], [220], [3]))
    assert align(deep)["A"].ages([10.0])["median"].item() == pytest.approx(220, abs=3)


def test_a_bad_fit_and_a_disagreement_are_named():
    core = simulated.core(values=80, dates=10).core
    noise = D18O(core.d18o.depth, np.random.default_rng(0).normal(4, 0.5, 80))
    assert said(align(dataclasses.replace(core, d18o=noise)), "A", "fits the stack badly")
    agreeing = align(core)
    assert abs(agreeing["A"].diagnostics.disagreement) < 1
    assert not any(note.level == "warning" for note in agreeing.notes)
    older = Radiocarbon(**core.radiocarbon.columns() | {"age": core.radiocarbon.age + 4})
    figures = align(
        dataclasses.replace(core, radiocarbon=older), "matlab", core__learn_shift=False, core__learn_scale=False
    )["A"].diagnostics
    assert figures.disagreement < -2
    assert figures.disagreement_score > 2


def test_a_long_record_is_judged_without_its_drift():
    stack = true_stack(500, np.random.default_rng(1))
    shape = {"span": (1, 420), "rate": 0.02, "values": 110, "dates": 6, "lag": 0.0, "bad_dates": 0.0}
    truth = simulate_core("A", stack, np.random.default_rng(3), end_errors=(1, 5), **shape)
    depth = truth.core.d18o.depth
    drifting = D18O(depth, truth.core.d18o.value + depth / depth[-1])
    model = align(dataclasses.replace(truth.core, d18o=drifting), stack=stack, sampler__spacing=2.0)["A"]
    with_drift = np.corrcoef(drifting.value, stack.at(model.ages(depth)["median"])[0])[0, 1]
    assert 1 - model.diagnostics.correlation < 0.75 * (1 - with_drift)
    # The dates are true. Read with the record's mean shift, the δ18O beside them is 7 kyr too young.
    assert abs(model.diagnostics.disagreement) < 2


def test_a_boundary_outside_the_depths_to_date_changes_nothing():
    core = Core("A", ages=Ages([1, 2], [10, 20], 0.5), boundaries=Boundaries([1.5]))
    result = align(dataclasses.replace(core, boundaries=Boundaries([0.5, 1.5, 3])))
    np.testing.assert_array_equal(result["A"].draws, align(core)["A"].draws)
    assert result["A"].core.boundaries.depth.tolist() == [1.5]
    assert said(result, "row 3 (3 m) is not used")


@pytest.mark.parametrize(
    ("key", "value", "words"),
    [
        ("sampler.smoother", "particle", "For particles"),
        ("sampler.tolerance", 0.1, "sampler.tolerance has no effect"),
        ("loop.iterations", 2, "loop.iterations has no effect"),
        ("model.learn_regimes", True, "regime matrix"),
    ],
)
def test_a_setting_that_the_continuous_model_has_no_use_for_is_noted(key, value, words):
    core = simulated.core().core
    assert said(prepare(core, STACK, "continuous", 0, {key: value}), words)
    assert not said(prepare(core, STACK, "continuous", 0, {}), words)
    assert not said(prepare(core, STACK, "matlab", 0, {key: value}), words)


@pytest.mark.parametrize("name", ["continuous", "matlab"])
def test_core_settings_are_honoured(name):
    core = simulated.core().core
    model = align(
        core,
        name,
        core__shift=0.3,
        core__learn_shift=False,
        core__scale=1.1,
        core__learn_scale=False,
        core__end_depth=1.0,
        core__min_age=1.5,
        core__rate_mode="fixed",
        core__sedimentation_rate=0.05,
        core__max_gap=0.02,
        core__min_relative_rate=0.5,
        core__max_relative_rate=2,
    )["A"]
    rates = np.diff(model.depth) / np.diff(model.draws)
    assert (model.shift, model.scale) == pytest.approx((0.3, 1.1))
    assert model.depth[-1] <= 1
    assert np.diff(model.depth).max() < 0.02001
    assert model.draws.min() >= 1.5
    if name == "matlab":
        assert 0.025 <= rates.min() < rates.max() <= 0.1


@pytest.mark.parametrize(("given", "bound", "factor"), [(0.01, "max", 2), (0.25, "min", 0.5)])
def test_bounds_on_the_continuous_rate_hold_over_the_core_against_its_dates(given, bound, factor):
    """They hold to within a cell, and dates that all disagree with the rate would make the cells wide."""
    settings = {"proxies": "radiocarbon", "core__rate_mode": "fixed", "core__sedimentation_rate": given}
    free, bounded = (
        align(simulated.core().core, **settings, **limit)["A"]
        for limit in ({}, {f"core__{bound}_relative_rate": factor, "sampler__spacing": 0.1})
    )

    def beyond(model):
        return np.mean(np.log(np.ptp(model.depth) / np.ptp(model.draws, axis=1) / given) / np.log(factor) > 1)

    assert beyond(free) > 0.5
    assert beyond(bounded) < 0.05


def test_the_regime_matrix_can_be_learned():
    cores = [each.core for each in simulated.cores(2)]
    fixed, learned = (align(cores, "matlab", model__learn_regimes=learn).regime_matrix for learn in (False, True))
    np.testing.assert_allclose(fixed[1], [0.7215, 0.0940, 0.1846], atol=1e-4)
    np.testing.assert_allclose(learned.sum(1), 1)
    assert np.abs(learned - fixed).max() > 0.01


def test_only_the_continuous_model_is_indifferent_to_extra_depths():
    core = simulated.core(rate=0.1, dates=4).core
    extra = Depths(np.arange(core.radiocarbon.depth[0], core.radiocarbon.depth[-1], 0.01))
    ratios = {}
    for model in ("continuous", "matlab"):
        dense, sparse = (
            align(each, model, proxies="radiocarbon", sampler__draws=1000)["A"]
            for each in (dataclasses.replace(core, extra_depths=extra), core)
        )
        ratios[model] = width(dense, sparse.depth) / width(sparse)
    assert ratios["continuous"] == pytest.approx(1, abs=0.07)
    assert ratios["matlab"] < 0.75


def test_the_result_depends_on_the_seed_alone_and_leaves_torch_as_it_was():
    first, second = (each.core for each in simulated.cores(2))
    state, threads = torch.get_rng_state(), torch.get_num_threads()
    forward, backward = align([first, second]), align([second, first])
    np.testing.assert_array_equal(forward[first.name].draws, backward[first.name].draws)
    assert not np.array_equal(align(first, seed=1)[first.name].draws, forward[first.name].draws)
    assert torch.equal(torch.get_rng_state(), state)
    assert (torch.get_num_threads(), torch.get_default_dtype()) == (threads, torch.float32)


def test_a_device_that_is_not_there_is_refused():
    with pytest.raises(bigmacs.InputError, match="cuda:99"):
        align(simulated.core().core, device="cuda:99")
