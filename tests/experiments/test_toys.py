import numpy as np
import pandas as pd
import pytest
from hydra_run import metrics, run

from experiments.toys import dtw
from experiments.toys.problems import KINDS
from experiments.toys.reader import read_signals

# The authors' own rms errors on their files.
PUBLISHED = {"async": ("Example_1", 0.0134), "async_random": ("Example_1_1", 0.0471), "partial": ("Example_4", 0.0465)}


def authors(data, kind):
    return next(data.glob(f"mirror/eilion/SA-GPR/*/Inputs/{PUBLISHED[kind][0]}/Signals"))


@pytest.mark.parametrize("kind", PUBLISHED)
def test_the_authors_files_align_as_well_as_they_published(kind, data, tmp_path):
    run(f"+exp=toy_{kind}", f"signals={authors(data, kind)}", f"out={tmp_path}", "executor=serial")
    first, *later = (pd.read_csv(path) for path in sorted(tmp_path.glob("alignments/*.csv")))
    points = pd.concat(later).query(f"{first.position.min()} <= position <= {first.position.max()}")
    error = np.sqrt(np.mean((np.interp(points["median"], first["median"], first.position) - points.position) ** 2))
    scores = metrics(tmp_path)["scores"]
    assert max(error, scores["rms_error"]) <= PUBLISHED[kind][1]
    assert metrics(tmp_path)["converged"]
    assert (tmp_path / "figures/alignment.png").is_file()
    if kind == "partial":
        assert later[0]["median"].median() < first["median"].median() < later[1]["median"].median()
        assert scores["right_order"]


@pytest.mark.parametrize("kind", ["async", "partial"])
def test_the_generated_signals_are_the_authors(kind, data):
    ours, (theirs, _) = KINDS[kind](np.random.default_rng(0), False).signals, read_signals(authors(data, kind))
    np.testing.assert_allclose(list(ours.values()), list(theirs.values()), atol=1e-12)


def scores_of(kind, out):
    # The scores read medians and the profile, which a fifth of the usual draws settles.
    run(f"+exp=toy_{kind}", f"out={out}", "executor=serial", "figures=false", "sampler.draws=200")
    return metrics(out)["scores"]


def test_outliers_are_flagged_and_little_else(tmp_path):
    scores = scores_of("outliers", tmp_path)
    assert scores["outliers_flagged"] >= 0.9
    assert scores["others_flagged"] < 0.05


def test_the_band_holds_fresh_points_in_quiet_and_noisy_stretches(tmp_path):
    scores = scores_of("heteroscedastic", tmp_path)
    assert 0.9 <= scores["band_quiet"] <= 0.99
    assert 0.9 <= scores["band_noisy"] <= 0.99


def test_the_peers_are_off_by_the_interleaving_and_we_are_not(tmp_path):
    run("+exp=peers", "kinds=[async]", "problems=1", f"out={tmp_path}", "executor=serial", "sampler.draws=200")
    scores = metrics(tmp_path)["scores"]["async"]
    # Matching points one to one is off by the 20/99 between them.
    assert scores["DTW"]["rms_error"] == pytest.approx(20 / 99, rel=0.1)
    assert scores["SA-GPR"]["rms_error"] < min(scores[peer]["rms_error"] for peer in scores if peer != "SA-GPR") / 2
    assert (tmp_path / "figures/peers.png").is_file()


def test_dtw_with_open_ends_finds_identical_points_exactly():
    problem = KINDS["partial"](np.random.default_rng(0), False)
    outcome = dtw.dtw(problem.signals, {"window": None, "psi": 50})
    for name, places in problem.places.items():
        np.testing.assert_allclose(outcome.landed[name], places, atol=1e-9)
