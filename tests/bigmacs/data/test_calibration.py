import numpy as np
import pytest
import scipy.stats

import bigmacs
from bigmacs import Core, Curve, InputError, Radiocarbon, calibrate
from bigmacs.data import activity
from bigmacs.data.curve_names import ZONES
from bigmacs.data.downloads import CURRENT
from bigmacs.evidence.radiocarbon import calibrate_core

TWO_YEARS = 0.002
STRAIGHT = Curve("straight", [0, 50], [0, 50], 0.03)


@pytest.mark.parametrize(
    ("age", "error", "median"), [(5.7, 0.03, 6.477), (4.82, 0.04, 5.527), (7.2, 0.03, 7.997), (2.45, 0.02, 2.5125)]
)
def test_medians_are_those_of_rcarbon_and_rice(age, error, median):
    assert calibrate(age, error, "IntCal20").median == pytest.approx(median, abs=TWO_YEARS)


def test_the_mean_is_that_of_rice():
    assert calibrate(2.45, 0.02, "intcal20").mean == pytest.approx(2.540, abs=TWO_YEARS)


@pytest.mark.parametrize(
    ("date", "reservoir", "limits"),
    [
        ((3.445, 0.05, "IntCal20"), (0, 0), (3.572, 3.834)),
        ((7.456, 0.11, "SHCal20"), (0, 0), (8.015, 8.409)),
        ((3.0, 0.05, "Marine20"), (0.08, 0.03), (2.332, 2.705)),
    ],
)
def test_highest_density_regions_are_those_of_bchron(date, reservoir, limits):
    regions = calibrate(*date, reservoir=reservoir[0], reservoir_error=reservoir[1]).regions()
    assert (regions[0][0], regions[-1][1]) == pytest.approx(limits, abs=TWO_YEARS)


def test_a_plateau_gives_separate_regions_that_hold_the_probability():
    regions = calibrate(2.45, 0.02, "IntCal20").regions(0.68)
    assert len(regions) > 1
    assert 0.68 <= sum(probability for _, _, probability in regions) < 0.7


@pytest.mark.parametrize(
    ("student_t", "law"),
    [(None, scipy.stats.norm(19.5, 0.13)), ((3, 4), scipy.stats.t(6, 19.5, 0.13 * (4 / 3) ** 0.5))],
)
def test_a_straight_curve_gives_the_likelihood_itself(student_t, law):
    date = calibrate(20, 0.04, STRAIGHT, reservoir=0.5, reservoir_error=0.12, student_t=student_t)
    assert date.quantile([0.025, 0.16, 0.975]) == pytest.approx(law.ppf([0.025, 0.16, 0.975]), abs=1e-4)
    assert date.density == pytest.approx(law.pdf(date.age), abs=1e-5)
    assert not date.truncated


@pytest.mark.parametrize(
    ("date", "words"),
    [
        ((80, 0.1, "IntCal20"), "older than IntCal20"),
        ((5700, 30, "IntCal20"), "older than IntCal20"),
        ((0.2, 0.03, "Marine20"), "younger than Marine20"),
        ((-0.02, 0.1, "IntCal20"), "younger than IntCal20"),
        ((5, -0.1, "IntCal20"), "negative"),
        ((np.nan, 0.1, "IntCal20"), "finite"),
        ((5, 100, "IntCal20"), "wider"),
        ((5, 0.1, "IntCal99"), "no calibration curve"),
    ],
)
def test_a_date_that_cannot_be_calibrated_is_refused(date, words):
    with pytest.raises(InputError, match=words):
        calibrate(*date)


@pytest.mark.parametrize("date", [(0.58, 0.05), (50, 1.5)])
def test_a_date_at_an_end_of_the_curve_says_so(date):
    assert "cut off" in repr(calibrate(*date, "Marine20"))


def published_less_ours(data, curve):
    """For each DNEA date under 30 kyr, the six published figures less ours, in widths of our 95% interval."""
    root, misses = data / "mirror" / CURRENT, []
    for core in bigmacs.read(root / "Inputs" / "DNEA").cores:
        published = np.loadtxt(root / "Outputs/DNEA_both_stack/C14_ages" / f"{core.name}.txt", skiprows=1)
        dates = core.radiocarbon[core.radiocarbon.age < 30]
        dates = Radiocarbon(**dates.columns() | {"curve": "custom"})
        for depth, date in zip(
            dates.depth, calibrate_core(Core("c", radiocarbon=dates, custom_curve=curve)), strict=True
        ):
            ours = np.insert(date.quantile([0.025, 0.16, 0.5, 0.84, 0.975]), 3, date.mean)
            off = (published[np.isclose(published[:, 0], depth), 1:] - ours) / (ours[-1] - ours[0])
            misses.append(off[np.abs(off).sum(axis=1).argmin()])
    assert len(misses) > 100
    return np.array(misses)


def test_medians_and_means_are_those_of_the_published_tables(data):
    misses = published_less_ours(data, Curve.named("Marine20"))
    assert np.abs(misses[:, 2:4]).max() < 0.025
    assert np.abs(misses).max() < 0.1


def test_the_published_limits_are_ours_without_the_curves_own_error(data):
    """That is why they are about 5% narrower. What remains is the Monte Carlo noise of the published figures."""
    marine = Curve.named("Marine20")
    misses = published_less_ours(data, Curve("exact", marine.age, marine.mean, 1e-6))
    assert np.abs(misses.mean(axis=0)).max() < 0.003
    assert np.abs(misses).max() < 0.05


@pytest.mark.parametrize(
    ("value", "error", "unit", "age", "sides"),
    [(150, 1, "pMC", -3.257, (0.0525, 0.054)), (0.5, 0.005, "F14C", 5.568051, (0.0799, 0.08074))],
)
def test_conversions_are_those_of_rice_and_intcal(value, error, unit, age, sides):
    dates = Radiocarbon.from_f14c([0], [value], [error], unit)
    assert dates.age[0] == pytest.approx(age, abs=2e-4)
    assert sides[0] < dates.error[0] < sides[1]
    assert activity.from_age(dates.age[0], dates.error[0], unit) == pytest.approx((value, error))


@pytest.mark.parametrize(
    ("value", "unit", "words"), [(0, "F14C", "background"), (88, "F14C", "Check the unit"), (1, "years", "F14C or pMC")]
)
def test_an_impossible_activity_is_refused(value, unit, words):
    with pytest.raises(InputError, match=words):
        Radiocarbon.from_f14c([0], [value], [0.1], unit)
    with pytest.raises(InputError, match=words):
        calibrate(value, 0.1, "IntCal20", unit=unit)


@pytest.mark.parametrize("as_age", [False, True])
def test_an_old_date_is_gaussian_in_f14c(as_age):
    curve = Curve("exact", [0, 60], [0, 60], 1e-6)
    date = (
        calibrate(*activity.to_age(0.008, 0.001, "F14C"), curve) if as_age else calibrate(0.8, 0.1, curve, unit="pMC")
    )
    likelihood = scipy.stats.norm.pdf(np.exp(-date.age / 8.033), 0.008, 0.001)
    assert date.density == pytest.approx(likelihood / np.trapezoid(likelihood, date.age), abs=1e-6)


@pytest.mark.parametrize(
    ("date", "ranges"),
    [
        ((1.5, 0.01, "NH1"), [(1963.17, 1963.23, 0.031), (1970.94, 1971.33, 0.337), (1971.70, 1972.55, 0.579)]),
        (
            (1.2, 0.005, "SH1-2"),
            [(1960, 1960.13, 0.021), (1960.61, 1962.38, 0.469), (1985.34, 1985.65, 0.047), (1985.82, 1987.19, 0.412)],
        ),
    ],
)
def test_post_bomb_ranges_are_those_of_rice(data, date, ranges):
    found = np.array(calibrate(*date, unit="F14C").regions()[::-1])
    np.testing.assert_allclose(1950 - 1000 * found[:, [1, 0]], np.array(ranges)[:, :2], atol=0.05)
    np.testing.assert_allclose(found[:, 2], np.array(ranges)[:, 2], atol=0.015)


@pytest.mark.parametrize("zone", ZONES)
def test_a_zone_changes_nothing_before_1950(data, zone):
    joined, plain = (calibrate(2.45, 0.02, name) for name in (zone, ZONES[zone]))
    assert joined.quantile([0.025, 0.5, 0.975]) == pytest.approx(plain.quantile([0.025, 0.5, 0.975]), abs=1e-4)
    assert Curve.named(zone).age[0] == pytest.approx(-0.0694, abs=1e-4)


def test_a_post_bomb_date_without_a_zone_says_how():
    with pytest.raises(InputError, match="post-bomb: give its zone"):
        calibrate(120, 0.4, "IntCal20", unit="pMC")


def test_a_mix_is_that_of_rintcal():
    mean, sigma = Curve.named("40% IntCal20 + 60% Marine20").at(5)
    assert (mean + 0.6 * 0.1, np.hypot(sigma, 0.6 * 0.02)) == pytest.approx((4.7828, 0.03955), abs=1e-5)
    date = calibrate(5, 0.03, "60% Marine20 + 40% IntCal20", reservoir=0.1, reservoir_error=0.02)
    assert (date.median, *date.regions()[0][:2]) == pytest.approx((5.3406, 5.224, 5.467), abs=TWO_YEARS)


@pytest.mark.parametrize(
    "name",
    ["60% Marine20 + 60% IntCal20", "Marine20 + NH1", "Marine20 + IntCal20", "50% NH1 + 50% NH2", "NH1 + NH2", ""],
)
def test_a_curve_that_makes_no_sense_is_refused(name):
    with pytest.raises(InputError, match="no calibration curve"):
        Curve.named(name)
