"""Ties are met on their target's time scale, and that scale's error enters only the absolute ages."""

import dataclasses

import numpy as np
import pytest

import bigmacs
from bigmacs.simulation import climate, proxy_core, simulate_core

slow = pytest.mark.usefixtures("data")
SMALL = {"sampler.draws": 600}
WORLD = climate(70, np.random.default_rng(1))
# Its ages are 1.2 kyr too old, which its stated error allows.
LATE = bigmacs.Target("late", WORLD.target.age + 1.2, WORLD.target.value, 1.0)
MADE = proxy_core("K", WORLD, np.random.default_rng(2), span=(10, 40), values=120, dates=6, end_error=None, noise=0.4)
[SST] = MADE.core.proxies
DEPTH = SST.depth[[30, 100]]
TRUE = MADE.true_age(DEPTH)


def at_ties(model, depth=DEPTH):
    draws = model.ensemble(depth).to_numpy()
    return np.median(draws, axis=1), draws.std(axis=1)


def dated(ties, model=None, stack=None, **tables):
    return bigmacs.align(bigmacs.Core("K", ties=ties, **tables), stack, model=model, settings=SMALL)["K"]


def test_ties_alone_put_a_core_on_their_scale_whose_error_is_in_the_absolute_ages():
    model = dated(bigmacs.Ties(DEPTH, TRUE + 1.2, 0.1, LATE))
    assert model.ages_are == "on the time scale of late"
    median, sigma = at_ties(model)
    assert median == pytest.approx(TRUE + 1.2, abs=0.03)
    assert sigma == pytest.approx(0.1, rel=0.15)
    assert at_ties(model.absolute())[1] == pytest.approx(np.hypot(1.0, 0.1), rel=0.15)


@pytest.mark.parametrize("with_proxy", [False, True])
def test_beside_dates_a_tie_is_met_on_its_scale_and_the_dates_on_the_calendar(with_proxy):
    proxies = [bigmacs.Proxy("SST", SST.depth, SST.value, LATE, 1)] * with_proxy
    ties = bigmacs.Ties(DEPTH, TRUE + 1.2, 0.1, None if with_proxy else LATE)
    model = dated(ties, radiocarbon=MADE.core.radiocarbon, proxies=proxies)
    assert model.ages_are == "on the time scale of late"
    median, sigma = at_ties(model)
    assert median == pytest.approx(TRUE + 1.2, abs=0.1)
    assert (sigma < 0.15).all()
    median, sigma = at_ties(model.absolute())
    assert (abs(median - TRUE) < 2 * sigma).all()
    assert (sigma < 0.9).all()
    assert (model.radiocarbon_outlier < 0.5).all()


def test_a_sharp_tie_may_miss_a_sharp_calendar_age_by_the_error_of_its_scale():
    model = dated(bigmacs.Ties(DEPTH, TRUE + 1.2, 0.02, LATE), ages=bigmacs.Ages(DEPTH, TRUE, 0.02))
    assert at_ties(model)[0] == pytest.approx(TRUE + 1.2, abs=0.03)
    assert at_ties(model.absolute())[0] == pytest.approx(TRUE, abs=0.03)


@pytest.mark.parametrize("gap", [0.1, 0.3])
def test_a_tie_is_met_just_below_a_date_that_cuts_short_the_error_of_its_scale(gap):
    vague = bigmacs.Target("vague", WORLD.target.age, WORLD.target.value, 4.0)
    model = dated(
        bigmacs.Ties([3.0, 5.0], [30.0, 50.0], 0.1, vague), ages=bigmacs.Ages([3 - gap], [30 - 10 * gap], 0.1)
    )
    # A σ of 600 draws is good to 3%, and the knots of the scale's error add a little.
    assert at_ties(model, [3.0])[1] == pytest.approx(0.1, rel=0.25)
    assert at_ties(model.absolute(), [3 - gap])[1] == pytest.approx(0.1, rel=0.25)
    assert (np.diff(model.draws) > 0).all()
    assert (np.diff(model.absolute().draws) > 0).all()


def test_ties_to_nothing_are_calendar_ages():
    model = dated(bigmacs.Ties(DEPTH, TRUE, 0.1))
    assert model.ages_are == "calendar ages"
    assert at_ties(model)[0] == pytest.approx(TRUE, abs=0.03)


AGE = np.linspace(0, 150, 301)
STACK = bigmacs.Stack("made up", AGE, 4 + 0.5 * np.sin(AGE / 4) + 0.4 * np.sin(AGE / 15), 0.12, age_error=3.0)
ISOTOPES = simulate_core("K", STACK, np.random.default_rng(3), span=(2, 100), rate=0.05, values=80, dates=0)
PLACES = ISOTOPES.core.d18o.depth[[10, 60]]


@pytest.mark.parametrize("model", ["continuous", "matlab"])
def test_a_tie_to_the_stack_is_met_on_the_stack(model):
    given = ISOTOPES.true_age(PLACES) + 0.5
    found = dated(bigmacs.Ties(PLACES, given, 0.1), model, STACK, d18o=ISOTOPES.core.d18o)
    assert found.ages_are == "on the time scale of made up"
    median, sigma = at_ties(found, PLACES)
    assert median == pytest.approx(given, abs=0.1)
    assert (sigma < 0.15).all()
    assert (at_ties(found.absolute(), PLACES)[1] > 2).all()


def test_ties_to_another_target_put_a_core_with_isotopes_on_their_scale():
    other = bigmacs.Target("other", AGE, np.cos(AGE), 0.5)
    ties = bigmacs.Ties(PLACES, given := ISOTOPES.true_age(PLACES) + 2, 0.1, other)
    model = dated(ties, stack=STACK, d18o=ISOTOPES.core.d18o)
    assert model.ages_are == "on the time scale of other"
    assert at_ties(model, PLACES)[0] == pytest.approx(given, abs=0.1)
    with pytest.raises(bigmacs.InputError, match=r"K: the matlab model takes ties only to the stack.*not to other"):
        dated(ties, "matlab", STACK, d18o=ISOTOPES.core.d18o)


@slow
def test_a_tie_to_a_stack_that_is_being_built_is_met_on_it():
    given = ISOTOPES.true_age(PLACES) + 0.5
    cores = [dataclasses.replace(ISOTOPES.core, name=name) for name in "AB"]
    cores[0] = cores[0].with_tables(ties=bigmacs.Ties(PLACES, given, 0.1))
    result = bigmacs.build_stack(cores, STACK, settings=SMALL | {"loop.max_rounds": 2}, executor="serial")
    assert at_ties(result["A"], PLACES)[0] == pytest.approx(given, abs=0.1)


@slow
def test_in_validation_ties_stay_on_their_scale_without_its_proxy():
    proxy = bigmacs.Proxy("SST", SST.depth, SST.value, LATE, 1)
    core = bigmacs.Core(
        "K", radiocarbon=MADE.core.radiocarbon, proxies=[proxy], ties=bigmacs.Ties(DEPTH, TRUE + 1.2, 0.1)
    )
    named = core.with_tables(proxies=(), ties=bigmacs.Ties(DEPTH, TRUE + 1.2, 0.1, LATE))
    both, alone = (bigmacs.validate(each, models=["continuous", "matlab"], settings=SMALL) for each in (core, named))
    without = both.dates[both.dates["model"] == "continuous without SST"]
    np.testing.assert_allclose(without["predicted"], alone.dates.query("model == 'continuous'")["predicted"], atol=0.15)
    assert any("Its ties are not used by matlab" in note.message for note in both.notes)
