"""The experiments on proxies, held to the figures that the docs give."""

import dataclasses

import numpy as np
import pandas as pd
import pytest
from hydra_run import scores

import bigmacs
from experiments.proxies import cases, constants, fit, lag, seeds, temperatures

# The most mean error (kyr) of each case, in their order: on average over three seeds, and at any one of them.
LIMITS, AT_ANY_SEED = (0.25, 0.27, 0.45, 0.45, 2.8, 1.6), (0.27, 0.28, 0.45, 0.47, 3.2, 1.6)
# The mean error of the line that the data's notes give.
LINE = (9.12, 9.12, 1.78, 0.31, 9.90, 11.27)


def test_real_records_meet_their_ties(data, tmp_path):
    runs = [scores(tmp_path / str(n), "proxies", f"data={data}", "figures=false", f"seed={n}") for n in range(3)]
    scored, errors = runs[0], np.array([[case["mean_error"] for case in each["cases"]] for each in runs])
    found = scored["cases"]
    assert [case["line_mean_error"] for case in found] == pytest.approx(LINE, abs=0.006)
    assert scored["held"] >= 0.85
    assert max(case["width"] for case in found[:2]) < 2.5
    assert min(case["margin"] for case in found) > 1 > max(case["upturned"] for case in found)
    np.testing.assert_array_less(errors.mean(0), LIMITS)
    np.testing.assert_array_less(errors.max(0), AT_ANY_SEED)
    (worst,) = (case for case in found if case["case"] == "MD97-2120")
    assert worst["mean_error"] < worst["dtw_mean_error"]


def test_only_absolute_intervals_hold_the_truth_on_a_wrong_scale(data, tmp_path):
    scored = scores(tmp_path / "out", "time_scales", "cores=12", "sampler.draws=300")
    kinds = [each for each in scored.values() if each is not True]
    error = sum(each["absolute_error"] ** 2 for each in kinds) ** 0.5 / len(kinds)
    assert sum(each["absolute"] for each in kinds) / len(kinds) == pytest.approx(0.95, abs=3 * error)
    assert sum(each["default"] for each in kinds) / len(kinds) < 0.85


def test_the_lag_is_fitted_on_records_whose_intervals_it_widens(data, tmp_path, monkeypatch):
    monkeypatch.setattr(lag, "_LAGS", (0.5, 2.5))
    small, large = scores(tmp_path / "out", "proxy_lag", f"data={data}", "cores=2")["tried"]
    # A lag shows in the sharpest match. In a weak one it is lost in the Monte Carlo error of a wide interval.
    assert 2 * small["least_width"] < large["least_width"]


def test_a_temperature_record_helps_and_its_intervals_hold(data, tmp_path):
    scored = scores(tmp_path / "out", "temperatures", f"data={data}")
    for test, gain, width in (("ends", 0.28, 9), ("beyond", 0.12, 15), ("between", -0.03, 2.2)):
        found = scored[f"{test}: with the proxy"]
        assert found["inside_95"] >= 0.93
        assert found["gain"] >= gain
        assert found["width"] <= width


def test_with_a_proxy_and_all_its_dates_no_rate_is_unbounded(data):
    cores = temperatures.Records.read(data / "temperatures").cores
    result = bigmacs.align(cores)
    for core in cores:
        for ages in (result[core.name], result[core.name].absolute()):
            # The sampler itself may very rarely put two depths of a draw on one limit.
            assert (np.diff(ages.draws) <= 0).mean(axis=0).max() < 0.003


def test_red_noise_seldom_halves_an_interval_and_a_signal_under_it_is_held(data, tmp_path):
    scored = scores(tmp_path / "out", "red_noise", "cores=8", "sampler.draws=400")
    assert scored["noise"]["halved"] == 0
    found = scored["signal and noise"]
    assert found["held"] > 0.95 - 3 * found["held_error"]
    assert found["median_width_ratio"] < scored["noise"]["median_width_ratio"]


@pytest.mark.parametrize(("ties", "given"), [(18, [0, -1]), (18, range(6)), (13, [0])], ids=["ends", "upper", "top"])
def test_seeds_agree_on_a_record_whose_events_look_alike(data, ties, given):
    case = cases.case_in(data / "proxies", *cases.CASES[0])
    core = dataclasses.replace(case, ties=case.ties[:ties]).core(given)
    assert seeds.agreement([core], bigmacs.Settings(), 4)["overlap"].item() > 0


def test_intervals_that_lie_apart_have_a_negative_overlap():
    low, high = np.array([[0, 0, 1], [0, 1, 5]]), np.array([[4, 4, 3], [2, 3, 6]])
    assert seeds.least_overlap(low[:1], high[:1]) == 1
    assert seeds.least_overlap(low, high) == -3


def test_a_step_in_the_constants_is_taken_only_if_it_gains_more_than_twice_its_error():
    base = pd.DataFrame({"test": ["a"] * 6 + ["b"] * 2, "site": range(8), "log_score": 0.0})
    noisy, steady = (base.assign(log_score=each) for each in ([9, -8, 9, -8, 9, -8, 0, 0], [0.1] * 6 + [0.3] * 2))
    by_site = fit.gains({"shipped": base, "noisy": noisy, "steady": steady})
    assert by_site.sum().to_dict() == pytest.approx({"shipped": 0, "noisy": 0.25, "steady": 0.2})
    assert (fit.chosen(by_site), fit.chosen(by_site.drop(columns="steady"))) == ("steady", "shipped")


@pytest.mark.parametrize("steps", [constants.MATCH, constants.SEARCH])
def test_each_step_in_the_constants_reaches_the_package_and_is_undone(steps):
    tried = constants.neighbours(steps)
    assert len({tuple(each.values()) for each in tried.values()}) == 1 + 2 * len(steps)
    for values in tried.values():
        with constants.using(values):
            assert constants.current(steps) == values
        assert 0 < values.get("following", 0.5) < 1
    assert constants.current(steps) == tried["shipped"]


def test_the_fit_refuses_a_harmful_step_and_scores_every_test(data, tmp_path, monkeypatch):
    records = temperatures.Records.read(data / "temperatures")
    few = sorted(records.cores, key=lambda core: len(core.proxies[0]))[:3]
    monkeypatch.setattr(temperatures.Records, "read", lambda _: dataclasses.replace(records, cores=few))
    monkeypatch.setattr(constants, "MATCH", {"lag": 30.0})
    found = scores(tmp_path / "out", "fit_proxies", f"data={data}", "cores=2", "executor.kind=serial")
    shipped, _, widest = found["tried"].values()
    assert shipped["gain"] == 0 > widest["gain"]
    assert found["constants"]["lag"] <= constants.current(["lag"])["lag"]
    assert all(0 <= found["unseen"][f"stretches, {test}"]["inside_95"] <= 1 for test in ("ends", "beyond"))


def test_below_a_change_of_rate_a_stretchs_intervals_hold_most_of_its_known_ages(data):
    rng = np.random.default_rng(0)
    stretches = [fit._with_rate_change(lag.case(2 * n, data / "proxies", 0), rng) for n in range(48)][::3]
    inside = fit._stretch_scores(stretches, fit._UPPER_THIRD, bigmacs.Settings())["inside"].mean()
    # They are too narrow. All 48 hold 0.87, and the mean of 16 has a standard error of about 0.07.
    assert inside > 0.87 - 2 * 0.07
