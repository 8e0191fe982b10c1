"""Simulated cores with proxies, from the input to the ages. The slower ones run only with the real data."""

import dataclasses

import numpy as np
import pytest

import bigmacs
from bigmacs.simulation import climate, proxy_core, proxy_values, simulate_core

slow = pytest.mark.usefixtures("data")
SMALL = {"sampler.draws": 300}
WORLD = climate(100, np.random.default_rng(1))
TARGET = WORLD.target
MADE = proxy_core("K7", WORLD, np.random.default_rng(2), span=(10, 50), values=200, noise=0.4)
[SST] = MADE.core.proxies


def proxy(name="SST", value=SST.value, target=TARGET, sign=1, depth=SST.depth):
    return bigmacs.Proxy(name, depth, value, target, sign)


def aligned(*proxies, **changes):
    return bigmacs.align(dataclasses.replace(MADE.core, proxies=proxies, **changes), settings=SMALL)


def scores(model, made=MADE, rows=slice(None)):
    """The mean error, the mean width and the share held."""
    ages, true = model.ages().iloc[rows], made.true_age(model.depth[rows])
    held = (ages["lower_95"] <= true) & (true <= ages["upper_95"])
    return (ages["median"] - true).abs().mean(), (ages["upper_95"] - ages["lower_95"]).mean(), held.mean()


def said(result, level="warning"):
    return " ".join(note.message for note in result.notes if note.level == level)


@pytest.fixture(scope="module")
def base():
    return aligned(proxy())


def test_a_proxy_dates_its_core_on_the_scale_of_its_target(base):
    error, width, held = scores(base["K7"])
    assert error < 0.3
    assert width < 2
    assert held > 0.9
    assert not said(base)
    assert base["K7"].ages_are == "on the time scale of simulated target"


def test_a_target_with_no_age_error_says_so_and_gives_no_absolute_ages(base):
    assert "simulated target states no age error" in said(base, "info")
    with pytest.raises(bigmacs.InputError, match="K7: simulated target states no age error"):
        base["K7"].absolute()


def test_units_do_not_matter_and_the_evidence_chooses_the_sign_and_says_so(base):
    result = aligned(proxy(value=7e6 - 1e5 * SST.value, sign=None))
    assert result["K7"].proxy_fits["SST"].sign == -1
    assert "The evidence chose the sign -1" in said(result, "info")
    np.testing.assert_allclose(result["K7"].ages()["median"], base["K7"].ages()["median"], atol=0.15)


@pytest.mark.parametrize(
    "false",
    [
        proxy(value=np.random.default_rng(0).normal(size=200)),
        proxy(sign=-1),
        proxy(value=SST.value[::-1]),
    ],
    ids=["noise", "wrong sign", "reversed"],
)
def test_a_false_match_is_warned_of(false):
    assert "no better than it does a reversed or shifted copy" in said(aligned(false))


def test_a_copy_of_a_proxy_does_not_count_twice(base):
    model = aligned(proxy(), proxy("copy", 3 - 2 * SST.value, sign=-1))["K7"]
    assert [fit.share for fit in model.proxy_fits.values()] == pytest.approx([0.5, 0.5], abs=0.03)
    assert scores(model)[1] > 0.9 * scores(base["K7"])[1]


@slow
def test_a_proxy_with_errors_of_its_own_counts_in_full(base):
    other = proxy_values(MADE.true_age(SST.depth), WORLD, np.random.default_rng(5), 0.4)
    model = aligned(proxy(), proxy("XRF", other))["K7"]
    assert min(fit.share for fit in model.proxy_fits.values()) > 0.85
    assert scores(model)[1] < 0.9 * scores(base["K7"])[1]


@slow
def test_a_copy_of_the_d18o_adds_next_to_nothing():
    made = simulate_core(
        "D", bigmacs.Stack.named("LR04"), np.random.default_rng(3), span=(2, 140), rate=0.05, values=150
    )
    copy = bigmacs.Proxy("copy", made.core.d18o.depth, made.core.d18o.value, "LR04", 1)
    alone, both = (
        bigmacs.align(core, "LR04", settings=SMALL)["D"]
        for core in (made.core, dataclasses.replace(made.core, proxies=[copy]))
    )
    assert both.proxy_fits["copy"].share < 0.15
    assert scores(both, made)[1] > 0.85 * scores(alone, made)[1]


def test_a_target_constrains_only_the_part_that_it_covers():
    old = TARGET.age > 30
    result = aligned(proxy(target=bigmacs.Target("old", TARGET.age[old], TARGET.value[old])))
    true = MADE.true_age(result["K7"].depth)
    outside, inside = (scores(result["K7"], rows=rows) for rows in ((true > 15) & (true < 25), true > 33))
    assert outside[1] > 3 * inside[1]
    assert min(outside[2], inside[2]) > 0.85
    assert "values of its SST lie outside old, and date nothing" in said(result, "info")


@slow
def test_a_target_that_the_core_never_reaches_is_warned_of():
    old = TARGET.age > 70
    assert "says nothing of the ages" in said(
        aligned(proxy(target=bigmacs.Target("T", TARGET.age[old], TARGET.value[old])))
    )


@slow
def test_peaks_that_the_target_lacks_are_outliers_and_drag_nothing(base):
    peaks = [30, 31, 90, 150]
    model = aligned(proxy(value=np.exp((SST.value + 12 * np.isin(np.arange(200), peaks)) / 3)))["K7"]
    assert scores(model)[0] < scores(base["K7"])[0] + 0.1
    assert (model.proxy_fits["SST"].outlier[peaks] > 0.9).all()
    assert (model.proxy_fits["SST"].outlier > 0.5).mean() < 0.1


@slow
@pytest.mark.parametrize("stretch", [0.3, 3])
def test_a_core_with_only_a_top_is_found_at_an_unusual_rate_and_its_base_is_doubted(stretch):
    result = aligned(proxy(depth=stretch * SST.depth), ages=MADE.core.ages[:1])
    model = result["K7"]
    assert (model.ages()["median"] - MADE.true_age(model.depth / stretch)).abs().mean() < 1
    assert "lies beyond its dates" in said(result)


@slow
def test_a_dated_core_is_a_target_that_brings_its_own_age_error(base):
    made = proxy_core("K8", WORLD, np.random.default_rng(8), span=(12, 45), values=150, noise=0.3)
    [own] = made.core.proxies
    core = dataclasses.replace(made.core, proxies=[bigmacs.Proxy("SST", own.depth, own.value, base["K7"], 1)])
    model = bigmacs.align(core, settings=SMALL)["K8"]
    assert model.ages_are == "on the time scale of K7"
    assert scores(model, made)[0] < 0.6
    assert scores(model.absolute(), made)[1] > scores(model, made)[1]


@pytest.fixture(scope="module")
def dated():
    return proxy_core(
        "K7", WORLD, np.random.default_rng(2), span=(10, 40), values=150, dates=8, end_error=None, noise=0.3
    )


def test_the_error_of_a_scale_takes_up_its_difference_from_good_dates(dated):
    [own] = dated.core.proxies
    late = bigmacs.Target("late", TARGET.age + 1.5, TARGET.value, 1.5)
    core = dataclasses.replace(dated.core, proxies=[bigmacs.Proxy("SST", own.depth, own.value, late, 1)])
    model = bigmacs.align(core, settings=SMALL)["K7"]
    assert (model.radiocarbon_outlier < 0.5).all()
    assert (model.ages()["median"] - dated.true_age(model.depth)).mean() == pytest.approx(1.5, abs=0.25)
    error, _, held = scores(model.absolute(), dated)
    assert error < 0.3
    assert held > 0.85
    assert (np.diff(model.absolute().draws) >= 0).all()
    assert model.absolute().ages_are == "absolute, with the age error of late"


@slow
def test_validation_scores_the_dates_with_and_without_a_proxy(dated):
    means = (
        bigmacs.validate(dated.core, models=["continuous"], settings=SMALL).dates.groupby("model")["log_score"].mean()
    )
    assert list(means.index) == ["continuous", "continuous without SST"]
    assert means.iloc[0] > means.iloc[1]


def test_a_proxy_cannot_take_the_name_of_the_d18o_beside_it():
    with pytest.raises(bigmacs.InputError, match="K7: a proxy is named 'd18o'"):
        bigmacs.Core("K7", bigmacs.D18O([0, 1], [3, 4]), proxies=[proxy("d18o")])


@pytest.mark.parametrize("model", ["matlab", "paper"])
def test_the_published_models_refuse_a_proxy(model):
    with pytest.raises(bigmacs.InputError, match="continuous"):
        bigmacs.align(MADE.core, model=model)


def stacked_cores(target):
    made = [
        proxy_core(
            f"K{n}",
            WORLD,
            np.random.default_rng(n),
            span=(8 + n, 35 + n),
            values=120,
            dates=6,
            end_error=None,
            noise=0.3,
        )
        for n in range(3)
    ]
    cores = []
    for each in made:
        [own] = each.core.proxies
        cores.append(dataclasses.replace(each.core, proxies=[bigmacs.Proxy("SST", own.depth, own.value, target, 1)]))
    return made, cores


@slow
@pytest.mark.parametrize("target", [TARGET, None], ids=["from a target", "from dates"])
def test_a_stack_of_a_proxy_is_in_its_units_and_has_an_age_error(target):
    made, cores = stacked_cores(target)
    result = bigmacs.build_stack(cores, settings=SMALL, executor="serial")
    stack = result.stack
    assert stack.proxy == "SST"
    assert stack.mean.mean() == pytest.approx(np.mean([core.proxies[0].value for core in cores]), abs=0.5)
    assert np.corrcoef(stack.mean, np.interp(stack.age, WORLD.age, WORLD.value))[0, 1] > 0.7
    assert 0.05 < np.median(stack.age_error) < 1
    assert result["K0"].ages_are.startswith("on the time scale of the built stack")
    assert np.mean([scores(result[each.core.name].absolute(), each)[2] for each in made]) > 0.85


@slow
def test_a_stack_of_a_proxy_resumes_to_the_same_ages(tmp_path):
    cores, settings = stacked_cores(TARGET)[1][:2], SMALL | {"loop.max_rounds": 2}
    first, again = (
        bigmacs.build_stack(cores, settings=settings, executor="serial", checkpoint=tmp_path / "run.npz") for _ in "12"
    )
    np.testing.assert_array_equal(first["K0"].draws, again["K0"].draws)


@slow
def test_beside_a_stack_of_a_proxy_the_sweeps_read_the_isotopes_against_their_own_stack():
    made, cores = stacked_cores(None)
    age, depth = np.linspace(0, 60, 241), cores[0].proxies[0].depth
    isotopes = bigmacs.Stack("made up", age, 4 + 0.5 * np.sin(age), 0.05)
    d18o = bigmacs.D18O(depth, np.random.default_rng(0).normal(isotopes.at(made[0].true_age(depth))[0], 0.05))
    cores = [dataclasses.replace(cores[0], d18o=d18o), cores[1]]

    def mean_ages(sweeps):
        settings = SMALL | {"loop.max_rounds": 1, "sampler.sweeps": sweeps}
        result = bigmacs.build_stack(cores, isotopes, proxy="SST", settings=settings, executor="serial")
        return result["K0"].draws.mean(1)

    # The sweeps start from the same draws. Under the right likelihood they keep the posterior, and so move no mean.
    moves = mean_ages(200) - mean_ages(0)
    assert abs(moves.mean()) < 4 * moves.std() / np.sqrt(len(moves))
