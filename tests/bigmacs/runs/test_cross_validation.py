import dataclasses
import json

import numpy as np
import pytest
import scipy.stats
import simulated
from simulated import QUICK, STACK

import bigmacs
from bigmacs.runs.cross_validation import score


def test_a_known_age_scores_as_the_student_t():
    dates = bigmacs.Radiocarbon([1.0], [10.3], [0.1], 0.2, 0.05)
    mean, sigma = bigmacs.Curve.named("Marine20").at(11.0)
    law = scipy.stats.t(20, mean + 0.2, np.sqrt(1.1 * (sigma**2 + 0.1**2 + 0.05**2)))
    row = score(bigmacs.Core("A", radiocarbon=dates), dates, np.full((5, 1), 11.0)).iloc[0]
    assert (row["log_score"], row["quantile"], row["predicted"], row["width"]) == pytest.approx(
        (law.logpdf(10.3), law.cdf(10.3), mean + 0.2, 0)
    )


def test_each_inner_date_is_predicted_once_and_without_being_seen(tmp_path):
    core = simulated.core(dates=8).core
    ages = core.radiocarbon.age + 3 * (np.arange(8) == 4)
    spoiled = dataclasses.replace(core, radiocarbon=bigmacs.Radiocarbon(**core.radiocarbon.columns() | {"age": ages}))
    few = bigmacs.Core("B", radiocarbon=core.radiocarbon[:2])
    clean, other = (
        bigmacs.validate([each, few], STACK, models=["continuous", "paper"], settings=QUICK) for each in (core, spoiled)
    )
    assert sorted(clean.dates["depth"]) == sorted([*core.radiocarbon.depth[1:-1]] * 2)
    rows = clean.dates["depth"] == core.radiocarbon.depth[4]
    assert clean.dates["predicted"][rows].tolist() == other.dates["predicted"][rows].tolist()
    assert (other.table()["log_score"] < clean.table()["log_score"]).all()
    assert any(note.core == "B" and "not validated" in note.message for note in clean.notes)

    clean.save(tmp_path / "out")
    assert json.loads((tmp_path / "out" / "metrics.json").read_text())["scores"]["paper"]["dates"] == 6
    assert (tmp_path / "out" / "figures" / "calibration.png").stat().st_size > 10_000


def test_boundaries_count_whichever_model_comes_first():
    dates = bigmacs.Radiocarbon([0, 0.3, 0.6], [2, 3, 9], 0.05)
    core = bigmacs.Core("A", radiocarbon=dates, boundaries=bigmacs.Boundaries([0.35]))
    alone, second = (
        bigmacs.validate(core, models=models, settings=QUICK).dates.query("model == 'continuous'")
        for models in (["continuous"], ["paper", "continuous"])
    )
    assert second["width"].item() == alone["width"].item()


def test_too_few_dates_or_folds_are_refused():
    core = simulated.core(dates=2).core
    with pytest.raises(bigmacs.InputError, match="no dates to hold out"):
        bigmacs.validate(core, STACK)
    with pytest.raises(bigmacs.InputError, match="two folds"):
        bigmacs.validate(core, STACK, folds=1)
