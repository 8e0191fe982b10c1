"""The core experiments, held to the figures that the docs give. All but the simulated ones need the real data."""

import json
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
from hydra_run import refused, run, scores

import bigmacs
from bigmacs.model.continuous.priors import kind_of
from bigmacs.model.continuous.reservoir import SHARED
from bigmacs.settings import update
from experiments.benchmark.table import measure
from experiments.cores import dated, dnea_stack, fit_priors, sampling_density, shared_delta_r
from experiments.cores.common import published_run
from experiments.cores.holdout import dated_cores
from experiments.cores.long_records import LR04_AGES, distance_from_published, long_record

SEEDS = pytest.mark.parametrize("seed", [0, 1, 2])


def test_the_demo_says_it_is_simulated_and_the_same_seed_gives_the_same_files(tmp_path, capsys):
    small = ("cores=2", "loop.max_rounds=2", "sampler.draws=100", "sampler.learning_draws=30", "seed=4")
    scored = scores(tmp_path / "a", "demo_stack", *small)
    assert "simulated" in capsys.readouterr().out
    assert "simulated" in (tmp_path / "a" / "report.html").read_text(encoding="utf-8")
    assert scored["ages"]["coverage"] > 0.8
    assert (tmp_path / "a" / "figures" / "overview.png").is_file()
    scores(tmp_path / "b", "demo_stack", *small)
    files = sorted(path.relative_to(tmp_path / "a") for path in (tmp_path / "a").rglob("*") if path.is_file())
    assert {"stack.txt", "ages", "figures", "metrics.json"} <= {path.parts[0] for path in files}
    for path in files:
        first, second = ((tmp_path / side / path).read_bytes() for side in "ab")
        if path.name == "metrics.json":
            first, second = (json.loads(text) | {"timings": None} for text in (first, second))
        assert first == second, path


def assert_heinrich_peaks(scored):
    np.testing.assert_allclose(scored["light_peaks"], dnea_stack.HEINRICH, atol=1.5)


@SEEDS
def test_the_papers_stack(data, tmp_path, seed):
    if seed:
        scored = dnea_stack.scores(
            bigmacs.build_stack(dnea_stack.paper_cores(), "DNA", model="paper", seed=seed, executor="serial")
        )
    else:
        scored = scores(tmp_path, "dnea_stack")
        assert len(list((tmp_path / "figures").glob("paper_*.png"))) == 3
    assert_heinrich_peaks(scored)
    assert 0.09 <= scored["median_sigma"] <= 0.16
    assert 0.85 <= scored["residual_sd"] <= 1.1
    assert (scored["published_stack"]["from_ka"], scored["published_stack"]["to_ka"]) == (0, 140)
    assert scored["published_stack"]["rms_without_offset"] <= 0.06


def test_the_continuous_stack_shows_the_heinrich_peaks(data):
    scored = dnea_stack.scores(bigmacs.build_stack(dnea_stack.paper_cores(), "DNA", executor="serial"))
    np.testing.assert_allclose(scored["light_peaks"][:3], dnea_stack.HEINRICH[:3], atol=1.5)
    # The paper's 46 ka is not what its cores' dates give on Marine20. The authors' own later stack is.
    fourth = scored["light_peaks"][3]
    assert fourth == pytest.approx(dnea_stack.light_peaks(bigmacs.Stack.named("DNEA"))[3], abs=1)
    # Over seeds 0 to 4 it is 47.84 ka with a standard deviation of 0.055, on a grid of 0.1.
    assert fourth == pytest.approx(47.84, abs=3 * 0.055)


@SEEDS
@pytest.mark.parametrize(("name", "oldest"), [("dnea_stack_2023", 140), ("itwa_stack", 50)])
def test_the_published_stacks(data, tmp_path, name, oldest, seed):
    scored = scores(tmp_path, name, f"seed={seed}", "figures=false")
    assert (scored["stack"]["from_ka"], scored["stack"]["to_ka"]) == (0, oldest)
    assert scored["stack"]["rms"] <= 0.06
    assert 0.85 <= scored["stack"]["sigma_ratio"] <= 1.2
    for core, figures in scored["cores"].items():
        assert figures["distance"] <= (1.5 if core == "GeoB9508-5" else 0.75), core


def test_the_authors_single_core(data, tmp_path):
    published = scores(tmp_path, "dnea_align")["published"]
    assert published["distance"] <= 0.1
    assert published["width"] == pytest.approx(published["published_width"], rel=0.1)


@pytest.mark.parametrize(("folder", "limit"), [("Atlantic_C14", 0.1), ("Atlantic_d18O", 0.6)])
def test_the_atlantic_cores(data, tmp_path, folder, limit):
    scored = scores(tmp_path, "atlantic", f"data={data}", f"folder={folder}", "figures=false")
    assert len(scored["cores"]) == 25
    assert scored["median_distance"] <= limit
    # From the shift that their two ages suggest, these lock on to ages several kyr off.
    assert max(scored["cores"][name]["distance"] for name in ("KNR159-5-63GGC", "SU81-18")) < 1


def test_the_other_run_folders(data):
    assert len(bigmacs.align(data / "runs" / "Iberian Margin", settings={"sampler.draws": 100}).age_models) == 3
    project = bigmacs.read(data / "runs" / "Miocene_U1337")
    guess = project.cores[0].initial_ages
    for model in ("matlab", "continuous"):
        ages = bigmacs.align(project, model=model)["IODP-U1337"]
        assert 15125 <= ages.draws.min() < ages.draws.max() <= 15850
        # Less than a precession cycle from the ages that the folder starts from.
        assert np.abs(ages.ages(guess.depth)["median"] - guess.age).median() < 20


def holdout(folder, *overrides):
    run("+exp=holdout", f"out={folder}", "executor=serial", "figures=false", *overrides)
    return json.loads((folder / "holdout.json").read_text("utf-8"))["scores"]


class Bounds(NamedTuple):
    """The least share inside the 95% interval and log score, and the greatest error and width, of withheld dates."""

    inside_95: float
    log_score: float
    error: float
    width: float


# The figures are those of docs/validation.md, "Beside Bacon". Each bound lies three standard deviations
# from the mean over seeds 0 to 4, rounded outwards, or nearer.
BOUNDS = {
    "marine, between": Bounds(0.905, -1.075, 0.625, 2.585),
    "marine, beyond": Bounds(0.937, -2.61, 3.6, 19.4),
    "land, between": Bounds(0.849, -0.481, 0.336, 1.24),
    "land, beyond": Bounds(0.953, -1.39, 0.932, 5.77),
}
BOUNDS_WITH_INDEPENDENT_DELTA_R = {
    "marine, between": Bounds(0.908, -1.056, 0.616, 2.42),
    "marine, beyond": Bounds(0.945, -2.65, 3.465, 18.92),
}


def assert_within(bounds, ours):
    assert ours["inside_95"] >= bounds.inside_95
    assert ours["log_score"] >= bounds.log_score
    assert ours["error"] <= bounds.error
    assert ours["width"] <= bounds.width
    assert 0.93 <= ours["own_95"] <= 0.98


def test_the_dated_cores_under_priors_that_never_saw_their_sites(data, tmp_path):
    scored = holdout(tmp_path, f"data={data}", "parts=dated")["dated"]
    for row, bounds in BOUNDS.items():
        assert scored[f"{row}: unseen"]["dates"] == scored[f"{row}: Bacon"]["dates"]
        assert_within(bounds, scored[f"{row}: unseen"])


@pytest.mark.parametrize(("kind", "own_95", "log_score"), [("marine", 0.909, -2.60), ("land", 0.924, -1.77)])
def test_the_shipped_priors_beyond_the_last_date_of_all_the_dated_cores(data, kind, own_95, log_score):
    """The cross-validated figures of docs/validation.md, less one standard error. Refitting the folds takes minutes."""
    cores = [core for core in bigmacs.read(dated.all_files(data / "dated")).cores if kind_of(core) == kind]
    scored = dated.summary(dated.predict(cores, "beyond", update(bigmacs.Settings(), {"executor.kind": "serial"})))
    assert own_95 <= scored["own_95"] <= 0.97
    assert scored["log_score"] >= log_score


def test_the_marine_cores_with_independent_errors_of_delta_r(data):
    cores = [core for core in dated.panel_cores(data / "dated") if kind_of(core) == "marine"]
    settings = update(bigmacs.Settings(), {"core.shared_delta_r": 0, "executor.kind": "serial"})
    table = dated.table(dated.with_priors(cores, dated.UNSEEN), settings)
    for row, bounds in BOUNDS_WITH_INDEPENDENT_DELTA_R.items():
        assert_within(bounds, table.loc[row])


def test_the_intervals_hold_where_all_of_delta_rs_error_is_common(data):
    """Its cores are simulated, but it is as slow as the tests on real ones."""
    stack, cores = shared_delta_r.simulated(180, 1.0, (0, 2))
    settings = update(bigmacs.Settings(), {"executor.kind": "serial"})
    ours, independent = (shared_delta_r.scores(stack, cores, "dates alone", share, settings) for share in (SHARED, 0))
    assert ours["coverage"] > 0.95 - 2 * ours["coverage_error"]
    assert independent["coverage"] < 0.95 - 2 * independent["coverage_error"]


def test_dates_predicted_by_d18o(data, tmp_path):
    rows = holdout(tmp_path, f"data={data}", "parts=d18o")["d18o"]
    alone, upper_half = rows["d18O alone"], rows["upper half"]
    # Each bound is the mean over seeds 0 to 4, and up to three of their standard deviations.
    # One core moves the share inside by 0.01 between seeds, so it is taken over four.
    cores, others = dated_cores(data / "runs/Atlantic_d18O"), [bigmacs.Settings(seed=seed) for seed in (1, 2, 3)]
    inside = [dated.summary(dated.predict(cores, "d18O alone", each, "DNEA"))["inside_95"] for each in others]
    assert np.mean([alone["inside_95"], *inside]) >= 0.900 - 0.005
    assert alone["median_error"] <= 0.857 + 3 * 0.021
    assert alone["median_width"] <= 6.62 + 3 * 0.08
    assert upper_half["inside_95"] >= 0.976 - 3 * 0.004
    assert upper_half["median_error"] <= 0.987 + 2 * 0.033
    assert upper_half["median_width"] <= 7.54 + 3 * 0.12


def test_an_unknown_part_is_refused(tmp_path):
    with refused("parts must list some of dated"):
        holdout(tmp_path / "out", "parts=everything")


def test_priors_are_fitted_on_some_sites_and_scored_on_the_others(tmp_path, capsys):
    rows = ["core,lat,lon,depth_m,age_kyr,error_kyr,curve"]
    rows += [f"K{n},{n // 2},0,{z},{1 + (1 + n / 9) * z},0.04,IntCal20" for n in range(8) for z in (0.1, 0.2, 0.3)]
    (tmp_path / "cores").mkdir()
    (tmp_path / "cores" / "lakes.csv").write_text("\n".join(rows), "utf-8")
    scored = scores(tmp_path / "out", "fit_priors", f"data={tmp_path / 'cores'}", "sampler.draws=100")
    assert "Fitted on 6 land cores with 18 dates." in capsys.readouterr().out
    assert scored["fitted"]["land, between"]["dates"] == scored["shipped"]["land, between"]["dates"] == 2
    core = bigmacs.read(tmp_path / "cores").cores[0]
    result = bigmacs.align(core, settings={"core.priors": str(tmp_path / "out" / "priors.json")})
    assert result[core.name].priors == "priors.json"


def test_cross_validation_keeps_a_sites_cores_together_and_scores_every_core(tmp_path):
    rows = ["core,lat,lon,depth_m,age_kyr,error_kyr,curve"]
    rows += [f"K{n},{n // 2},0,{z},{1 + (1 + n / 9) * z},0.04,IntCal20" for n in range(10) for z in (0.1, 0.2, 0.3)]
    (folder := tmp_path / "cores").mkdir()
    (folder / "lakes.csv").write_text("\n".join(rows), "utf-8")
    folds = list(fit_priors.folds_of(folder, [f"K{n}" for n in range(10)], seed=0).values())
    assert folds[::2] == folds[1::2]
    assert sorted(folds[::2]) == [0, 1, 2, 3, 4]
    scored = holdout(tmp_path / "out", f"data={folder}", "parts=sites", "sampler.draws=100")["sites"]
    assert scored["land, between"]["cores"] == scored["land, beyond"]["dates"] == 10
    assert scored["land, beyond: standard error"]["width"] > 0


def test_repeating_a_cores_dates_does_not_shrink_the_standard_errors():
    columns = ["quantile", "own", "log_score", "predicted", "measured", "width"]
    dates = pd.DataFrame(np.random.default_rng(0).random((20, 6)), columns=columns).assign(core=range(20))
    errors = dated.standard_errors(pd.concat([dates] * 3, ignore_index=True))
    assert errors["width"] == pytest.approx(dates["width"].sem())


def test_held_out_dates(data, tmp_path):
    scored = scores(tmp_path / "0", "holdout", f"data={data}", "models=[continuous,matlab]", "parts=folds")
    ours = scored["continuous, with d18O"]
    assert ours["dates"] == 261
    assert ours["coverage"] >= max(0.9, scored["matlab, with d18O"]["coverage"])
    assert ours["log_score"] > max(-1.19, *(row["log_score"] for name, row in scored.items() if "matlab" in name))
    # A few wild dates move the log score by 0.03 between seeds, so δ18O's gain is taken over three.
    arguments = f"data={data}", "models=[continuous]", "parts=folds"
    runs = [scored, *(scores(tmp_path / str(seed), "holdout", *arguments, f"seed={seed}") for seed in (1, 2))]
    with_d18o, without = (
        [each[f"continuous, {n}"]["log_score"] for each in runs] for n in ("with d18O", "radiocarbon only")
    )
    assert np.mean(with_d18o) > np.mean(without)
    assert ours["error"] <= 0.55
    # Over seeds 0 to 4 it is 2.403 with a standard deviation of 0.011. Bacon's is 2.49.
    assert ours["width"] <= 2.403 + 3 * 0.011


def test_denser_sampling_hardly_changes_the_continuous_model(data):
    cores = [core for core in published_run("DNEA").cores if core.name == "GeoB7920-2"]
    ratios = sampling_density.ratios(cores, bigmacs.Settings()).iloc[0]
    assert ratios.iloc[:2].tolist() == pytest.approx([1, 1], abs=0.07)
    assert ratios["doubled d18O"] > 0.85


def test_coverage_on_simulated_cores(tmp_path):
    scored = scores(tmp_path, "coverage", "cores=6", "models=[continuous]", "sampler.draws=200")["continuous"]
    assert scored["coverage"] == pytest.approx(0.95, abs=max(0.02, 4 * scored["coverage_error"]))


@pytest.mark.parametrize("name", LR04_AGES)
def test_long_records_need_only_their_end_ages(data, name):
    core, published = long_record(data / "long", name)
    assert distance_from_published(bigmacs.align(core, "LR04", settings={"sampler.draws": 200})[name], published) <= 5


def test_a_benchmark_job_reports_its_figures(data):
    figures = measure("dense_core", None)
    assert figures["width"] == pytest.approx(1.4, abs=0.1)  # From docs/paper.md, where the original's is 2.6.
    assert {"seconds", "gigabytes"} <= set(figures)
