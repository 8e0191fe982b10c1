"""The experiments on proxies, held to the figures that the docs give."""

import pytest
from hydra_run import scores

from experiments.proxies import lag

# The most mean error (kyr) of each case, in their order, and the mean error of the line that the data's notes give.
# That of MD97-2120 is its mean over seeds 0 to 4, and three of their standard deviations.
LIMITS = (0.35, 0.35, 0.45, 0.45, 2.63 + 3 * 0.20, 1.6)
LINE = (9.12, 9.12, 1.78, 0.31, 9.90, 11.27)


def test_real_records_meet_their_ties(data, tmp_path):
    scored = scores(tmp_path / "out", "proxies", f"data={data}", "figures=false")
    cases = scored["cases"]
    assert [case["line_mean_error"] for case in cases] == pytest.approx(LINE, abs=0.006)
    assert scored["held"] >= 0.85
    assert max(case["width"] for case in cases[:2]) < 2.5
    assert min(case["margin"] for case in cases) > 1 > max(case["upturned"] for case in cases)
    assert [case["case"] for case, limit in zip(cases, LIMITS, strict=True) if case["mean_error"] > limit] == []
    (worst,) = (case for case in cases if case["case"] == "MD97-2120")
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
    assert small["width"] < large["width"]
