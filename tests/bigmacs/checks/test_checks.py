import dataclasses

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bigmacs.checks import screen
from bigmacs.cores import D18O, Ages, Core, Depths, Hiatuses, Radiocarbon, Slumps
from bigmacs.data.stacks import Stack
from bigmacs.errors import InputError
from bigmacs.settings import CoreSettings

DEPTH = np.arange(2, 500, 5) / 100
VALUE = 4 + 0.7 * np.sin(2 * DEPTH)
AT, AGE, ERROR = np.array([[0.2, 0.8, 1.5, 2.4], [2.5, 8.0, 14.0, 22.0], [0.03, 0.05, 0.08, 0.15]])
GOOD = Core("K1", D18O(DEPTH, VALUE), Radiocarbon(AT, AGE, ERROR))
STACK = Stack("short", [0, 150], [3.2, 4.9], 0.2)
NO_DATES = Radiocarbon()


def changed(**parts):
    return dataclasses.replace(GOOD, **parts)


def with_date(*date, **more):
    return changed(radiocarbon=GOOD.radiocarbon + Radiocarbon(*([each] for each in date), origin=["row 9"], **more))


def said(core, stack=STACK):
    return "\n".join(map(str, screen(core, stack)[1]))


def test_a_good_core_passes_in_silence():
    core, notes = screen(GOOD, STACK)
    assert (repr(core), notes) == (repr(GOOD), [])


@pytest.mark.parametrize(
    ("date", "cause"),
    [((4, 80, 0.1), "older than the end"), ((0, 0.2, 0.03), "younger than the start"), ((0, -0.3, 0.03), "post-bomb")],
)
def test_a_date_off_the_curve_is_set_aside(date, cause):
    core, (note,) = screen(with_date(*date), STACK)
    assert core.radiocarbon.age.tolist() == AGE.tolist()
    assert (note.core, note.level) == ("K1", "warning")
    assert note.message.startswith("row 9")
    assert cause in note.message


def test_the_curve_and_the_reservoir_decide_what_is_too_young():
    for more, kept in (({"reservoir_error": 0.2}, 5), ({"curve": "IntCal20"}, 5), ({"reservoir": -0.3}, 5), ({}, 4)):
        assert len(screen(with_date(0, 0.38, 0.03, **more), None)[0].radiocarbon) == kept


MIX_UPS = {
    "dates in years": (changed(radiocarbon=Radiocarbon(AT, AGE * 1000, ERROR * 1000)), "years given as kyr"),
    "dates in Myr": (changed(radiocarbon=Radiocarbon(AT, AGE / 1000, ERROR / 1000)), "kyr given as years"),
    "errors in years": (changed(radiocarbon=Radiocarbon(AT, AGE, ERROR * 1000)), "years given as kyr"),
    "errors too small": (changed(radiocarbon=Radiocarbon(AT, AGE, ERROR / 1000)), "kyr given as years"),
    "ΔR in years": (changed(radiocarbon=Radiocarbon(AT, AGE, ERROR, 120)), "years given as kyr"),
    "ΔR error in years": (changed(radiocarbon=Radiocarbon(AT, AGE, ERROR, 0, 200)), "years given as kyr"),
    "dates in cm": (changed(radiocarbon=Radiocarbon(AT * 100, AGE, ERROR)), "cm given as m"),
    "one shallow date in cm": (changed(radiocarbon=Radiocarbon([20], [2.5], [0.03])), "cm given as m"),
    "dates' m as cm": (changed(radiocarbon=Radiocarbon(AT / 100, AGE, ERROR)), "m given as cm"),
    "δ18O in cm": (changed(d18o=D18O(DEPTH * 100, VALUE)), "cm given as m"),
    "δ18O alone in cm": (Core("K1", D18O(DEPTH * 100, VALUE)), "cm given as m"),
    "δ18O's m as cm": (changed(d18o=D18O(DEPTH / 100, VALUE)), "m given as cm"),
    "all in cm": (Core("K1", D18O(DEPTH * 100 + 0.3, VALUE), Radiocarbon(AT * 100, AGE, ERROR)), "cm given as m"),
    "ages in years": (changed(ages=Ages([4], [41_000], [500])), "years given as kyr"),
    "ages in years, no dates": (changed(radiocarbon=NO_DATES, ages=Ages([0.5], [5000], [50])), "years given as kyr"),
    "ages in Myr": (changed(ages=Ages([4], [0.041], [0.001])), "kyr given as years"),
    "age errors in years": (changed(ages=Ages([4], [41], [500])), "years given as kyr"),
    "ages in cm": (changed(ages=Ages([400], [41], [1])), "cm given as m"),
    "extra depths in cm": (changed(extra_depths=Depths([100, 200])), "cm given as m"),
    "hiatus in years": (changed(hiatuses=Hiatuses([1], [5000], [2000])), "years given as kyr"),
    "depths upward": (changed(d18o=D18O(-DEPTH, VALUE)), "count down"),
    "VSMOW": (changed(d18o=D18O(DEPTH, VALUE + 31)), "VSMOW"),
}


@pytest.mark.parametrize("case", MIX_UPS)
def test_mixed_up_units_are_refused_with_core_and_row(case):
    core, question = MIX_UPS[case]
    with pytest.raises(InputError, match=rf"^K1: .*row \d.*{question}"):
        screen(core, STACK)


def test_ages_in_years_show_without_a_stack():
    with pytest.raises(InputError, match="years given as kyr"):
        screen(Core("K1", D18O(DEPTH, VALUE), ages=Ages([0.1, 4], [1000, 41_000], 500)), None)


def test_a_stated_rate_lets_an_unusual_core_through():
    fjord = Core("K1", radiocarbon=Radiocarbon([5, 170], [1.2, 10.5], 0.04))
    with pytest.raises(InputError, match="sedimentation_rate"):
        screen(fjord, None)
    assert "cm given as m" in said(dataclasses.replace(fjord, settings=CoreSettings(sedimentation_rate=15)))


@pytest.mark.parametrize(
    ("real", "mixed_up", "age", "question"),
    [
        ([1.84, 9.08, 19.35, 26.46], [2, 9, 19.5, 26], [1.0, 2.9, 4.3, 6.0], "cm given as m"),
        ([0.005, 0.025, 0.055, 0.0825], [0.0051, 0.0248, 0.0555, 0.0812], [5, 14, 25, 36], "m given as cm"),
    ],
)
def test_depths_at_round_centimetres_show_that_an_odd_rate_is_real(real, mixed_up, age, question):
    assert question in said(Core("K1", radiocarbon=Radiocarbon(real, age, 0.04)))
    with pytest.raises(InputError, match=question):
        screen(Core("K1", radiocarbon=Radiocarbon(mixed_up, age, 0.04)), None)


def test_ages_after_1950_show_that_a_fast_rate_is_real():
    depth, age = np.array([0, 0.9, 1.7, 3.1]), np.array([-0.065, -0.035, -0.013, 0.03])
    assert said(Core("K1", ages=Ages(depth, age, 0.004))) == ""
    assert "cm given as m" in said(Core("K1", ages=Ages(4 * depth, age, 0.004)))
    for wrong in (Ages(10 * depth, age, 0.004), Ages(depth, [-0.000065, 0.002, 0.005, 0.009], 0.0001)):
        with pytest.raises(InputError, match=r"cm given as m.*kyr given as years"):
            screen(Core("K1", ages=wrong))


def test_a_long_record_with_dates_at_its_top_is_no_mix_up():
    depth = np.arange(0.03, 200, 0.1)
    core = changed(d18o=D18O(depth, 4 + np.sin(depth) / 2), ages=Ages([150], [2580], [10]))
    assert said(core, None) == ""


@pytest.mark.parametrize(
    "parts",
    [
        {"ages": Ages([3, 4], [40, 30], 2, "uniform")},
        {"ages": Ages([3, 3], [30, 40], 2, "uniform")},
        {"ages": Ages([3, 4], [40, 39], 0, ["older_than", "younger_than"])},
        {"ages": Ages([3, 3.4], [30, 40], 2, "uniform"), "slumps": Slumps([2.9], [3.5])},
    ],
)
def test_contradicting_limits_name_both_rows(parts):
    with pytest.raises(InputError, match=r"^K1: Two ages contradict(?=.*row 1)(?=.*row 2)"):
        screen(changed(**parts), STACK)


def test_a_limit_beyond_the_cores_bounds():
    with pytest.raises(InputError, match=r"row 1.*max_age"):
        screen(changed(ages=Ages([4], [40], [2], "uniform"), settings=CoreSettings(max_age=35)), STACK)


@given(st.lists(st.tuples(st.integers(1, 4), st.integers(20, 40), st.integers(1, 6)), min_size=2, max_size=5))
def test_limits_are_refused_exactly_when_some_pair_leaves_no_room(rows):
    impossible = any(a[0] <= b[0] and a[1] - a[2] >= b[1] + b[2] for a in rows for b in rows)
    try:
        screen(Core("K1", ages=Ages(*zip(*rows, strict=True), "uniform")), None)
    except InputError:
        assert impossible
    else:
        assert not impossible


@pytest.mark.parametrize("core", [Core("K1"), Core("K1", radiocarbon=Radiocarbon([1], [80], [0.1]))])
def test_a_core_with_no_usable_rows(core):
    with pytest.raises(InputError, match="K1: it has no usable rows"):
        screen(core, None)


@pytest.mark.parametrize(
    ("core", "words"),
    [
        (with_date(1, 20, 0.1), "Reversed dates: row 9 at 1 m is older, beyond their errors, than radiocarbon row 3"),
        (changed(radiocarbon=Radiocarbon(AT, AGE[::-1], ERROR)), "ages fall with depth"),
        (changed(radiocarbon=Radiocarbon([1] * 6, 9 + np.arange(6) / 50, 0.05)), "6 dates at 1 m"),
        (with_date(3, 28, 0), "row 9: the error is 0"),
        (with_date(0.8, 8, 0.05), "listed more than once"),
        (with_date(4.5, 50, 2), "the sample may be older"),
        (changed(radiocarbon=GOOD.radiocarbon[:1]), "a single date (radiocarbon row 1)"),
        (changed(ages=Ages([0.8], [8.4], [0.2])), "counts twice"),
        (changed(d18o=D18O(DEPTH, VALUE - 5)), "may be planktic"),
        (changed(d18o=D18O(DEPTH, 4)), "says nothing of age"),
        (changed(d18o=GOOD.d18o + D18O([350], [4])), "far below all else"),
        (changed(hiatuses=Hiatuses([6], [5], [2])), "no data on one side"),
    ],
)
def test_oddities_are_kept_and_noted(core, words):
    assert repr(screen(core, STACK)[0]) == repr(core)
    assert words in said(core)


def test_impossible_isotopes_are_set_aside():
    core, (note,) = screen(changed(d18o=GOOD.d18o + D18O([1], [999], origin=["row 7"])), STACK)
    assert (len(core.d18o), note.message[:16]) == (len(DEPTH), "row 7: set aside")


def test_an_exact_age_gets_a_width_but_a_limit_does_not():
    core, (note,) = screen(changed(ages=Ages([3, 4], [30, 35], 0, ["gaussian", "older_than"])), STACK)
    assert core.ages.error.tolist() == [0.001, 0]
    assert "row 1: the error is 0" in note.message


def test_old_ages_far_below_the_dates_are_no_mix_up():
    assert said(Core("K1", radiocarbon=GOOD.radiocarbon, ages=Ages([60, 150], [780, 2580], 10)), None) == ""
