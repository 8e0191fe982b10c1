import dataclasses

import numpy as np
import pytest

import bigmacs
from bigmacs import D18O, Ages, Core, CoreSettings, InputError, Radiocarbon, Settings, Stack
from bigmacs.checks import screen
from bigmacs.cli import main
from bigmacs.runs.admission import admit
from bigmacs.settings import update

AGE = np.arange(401.0)
STACK = Stack("cycles", AGE, 4 + 0.6 * np.sin(2 * np.pi * AGE / 41), 0.15)
DEPTH = np.arange(3000, 3300, 12) / 100
TRUTH = 250 + 20 * (DEPTH - 30)
CORE = Core("U7", D18O(DEPTH, STACK.at(TRUTH)[0]))
QUICK = {"sampler.draws": 100, "sampler.learning_draws": 30, "sampler.max_iterations": 3}


def refused(stack=STACK, settings=(), **parts):
    try:
        admit(dataclasses.replace(CORE, **parts), stack, update(Settings(), dict(settings)), [])
    except InputError as error:
        if "the record starts at" not in str(error):
            raise
        return True
    return False


@pytest.fixture
def section(write):
    rows = (f"{depth},{value:.2f}\n" for depth, value in zip(DEPTH, CORE.d18o.value, strict=True))
    return write("U7.csv", "depth_m,d18O\n" + "".join(rows))


@pytest.mark.parametrize(
    "case",
    [
        {},
        {"stack": None},
        {"stack": STACK.between(10, None)},
        {"d18o": D18O(DEPTH - 24.9, CORE.d18o.value)},
        {"ages": Ages([31], [200], 0, "older_than")},
        {"ages": Ages([30], [300], 0, "younger_than")},
        {"settings": {"core.max_age": 350}},
    ],
)
def test_a_deep_top_with_no_age_is_refused(case):
    assert refused(**case)


@pytest.mark.parametrize(
    "case",
    [
        {"d18o": D18O(DEPTH - 25, CORE.d18o.value)},
        {"radiocarbon": Radiocarbon([30], [40], 0.5)},
        {"ages": Ages([0], [0], 1)},
        {"ages": Ages([40], [450], 20, "uniform")},
        {"ages": Ages([30], [200], 0, "older_than")},
        {"initial_ages": Ages([31], [270])},
        {"stack": STACK.between(11, None)},
        {"stack": None, "settings": {"stack_min": 200}},
        {"settings": {"model.name": "matlab"}},
        {"settings": {"model.name": "paper"}},
    ],
)
def test_anything_that_places_it_lets_it_through(case):
    assert not refused(**case)


def test_a_min_age_of_0_says_that_it_is_young():
    screen(dataclasses.replace(CORE, settings=CoreSettings(min_age=0)), STACK, Settings())


def test_check_names_core_file_cause_and_cure(section, capsys):
    assert main(["check", str(section)]) == 2
    said = capsys.readouterr().out
    assert "REFUSED: U7: U7.csv, row 2: the record starts at 30 m and has no age" in said
    assert "ties.csv with the columns core, depth_m, age_ka and error_ka" in said
    assert "--set core.min_age=" in said


def test_an_age_as_advised_dates_it(section, write):
    ties = write("ties.csv", "core,depth_m,age_ka,error_ka\nU7,32,287,8\n")
    assert main(["check", str(section), str(ties)]) == 0
    model = bigmacs.align([section, ties], STACK, settings=QUICK)["U7"]
    assert model.ages(DEPTH)["median"].to_numpy() == pytest.approx(TRUTH, abs=8)


def test_a_min_age_as_advised_dates_it(section):
    assert main(["check", str(section), "--set", "core.min_age=240"]) == 0
    model = bigmacs.align(section, STACK, settings=QUICK | {"core.min_age": 240})["U7"]
    assert model.ages(DEPTH)["median"].to_numpy() == pytest.approx(TRUTH, abs=8)


@pytest.mark.parametrize("run", ["align", "build_stack"])
def test_the_runs_refuse_it_too(section, run):
    with pytest.raises(InputError, match=r"^U7: U7.csv, row 2: the record starts at 30 m"):
        getattr(bigmacs, run)(section, STACK)
