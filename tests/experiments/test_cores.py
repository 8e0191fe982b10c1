"""The core experiments, held to the figures that the docs give. All but the simulated ones need the real data."""

import json

import numpy as np
import pytest
from hydra_run import aim, refused, run, scores

import bigmacs
from bigmacs.model.continuous.priors import kind_of
from bigmacs.model.continuous.reservoir import SHARED
from bigmacs.settings import update
from experiments.benchmark.table import measure
from experiments.cores import dated, dnea_stack, sampling_density, shared_delta_r
from experiments.cores.common import published_run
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
    aim(abs(fourth - dnea_stack.HEINRICH[3]) <= 1.5, f"the peak at {fourth} ka is over 1.5 kyr from the paper's")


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


# Inside the 95% interval, log score, error and width of an independent prototype of the model.
PROTOTYPE = {
    "marine, between": (0.92, -1.06, 0.62, 2.22),
    "marine, beyond": (0.95, -2.62, 3.30, 18.1),
    "land, between": (0.87, -0.40, 0.33, 1.26),
    "land, beyond": (0.96, -1.39, 0.97, 5.5),
}


def assert_holds_like_the_prototype(ours, row):
    inside, log_score, _, _ = PROTOTYPE[row]
    assert ours["inside_95"] >= inside - 0.02
    assert ours["log_score"] >= log_score - 0.05
    assert 0.93 <= ours["own_95"] <= 0.97


def as_sharp_as_the_prototype(ours, row):
    _, _, error, width = PROTOTYPE[row]
    return ours["error"] <= 1.05 * error and ours["width"] <= 1.1 * width


def test_the_dated_cores_under_priors_that_never_saw_their_sites(data, tmp_path):
    scored = holdout(tmp_path, f"data={data}", "parts=dated")["dated"]
    for row in PROTOTYPE:
        assert scored[f"{row}: unseen"]["dates"] == scored[f"{row}: Bacon"]["dates"]
        assert_holds_like_the_prototype(scored[f"{row}: unseen"], row)
    blunter = [row for row in PROTOTYPE if not as_sharp_as_the_prototype(scored[f"{row}: unseen"], row)]
    assert all(row.startswith("marine") for row in blunter)
    aim(not blunter, f"with a common error of ΔR, the errors or widths are above the prototype's in {blunter}")


def test_the_marine_cores_with_independent_errors_of_delta_r_as_the_prototype_has(data):
    cores = [core for core in dated.panel_cores(data / "dated") if kind_of(core) == "marine"]
    settings = update(bigmacs.Settings(), {"core.shared_delta_r": 0, "executor.kind": "serial"})
    for row, ours in dated.table(dated.with_priors(cores, dated.UNSEEN), settings).iterrows():
        assert_holds_like_the_prototype(ours, row)
        assert as_sharp_as_the_prototype(ours, row)


def test_the_intervals_hold_where_all_of_delta_rs_error_is_common(data):
    """Its cores are simulated, but it is as slow as the tests on real ones."""
    stack, cores = shared_delta_r.simulated(180, 1.0, (0, 2))
    settings = update(bigmacs.Settings(), {"executor.kind": "serial"})
    ours, independent = (shared_delta_r.scores(stack, cores, "dates alone", share, settings) for share in (SHARED, 0))
    assert ours["coverage"] > 0.95 - 2 * ours["coverage_error"]
    assert independent["coverage"] < 0.95 - 2 * independent["coverage_error"]


def test_dates_predicted_by_d18o(data, tmp_path):
    rows = holdout(tmp_path, f"data={data}", "parts=d18o")["d18o"].values()
    for row in rows:
        # Over seeds, the three have standard deviations of about 0.005, 0.02 and 0.15.
        assert row["inside_95"] >= 0.91 - 3 * 0.005
        assert row["median_error"] <= 1 + 3 * 0.02
        assert row["median_width"] <= 7.5 + 3 * 0.15
    lowest = min(row["inside_95"] for row in rows)
    aim(lowest >= 0.91, f"the intervals hold {lowest:.1%} of the dates, not 91%")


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


def test_held_out_dates(data, tmp_path):
    scored = scores(tmp_path, "holdout", f"data={data}", "models=[continuous,matlab]", "parts=folds")
    ours = scored["continuous, with d18O"]
    assert ours["dates"] == 261
    assert ours["coverage"] >= max(0.9, scored["matlab, with d18O"]["coverage"])
    assert ours["log_score"] > max(-1.19, *(row["log_score"] for row in scored.values() if row is not ours))
    assert ours["error"] <= 0.55
    assert ours["width"] <= 2.49  # Bacon's.
    aim(ours["width"] <= 2.1, f"the intervals are {ours['width']:.2f} kyr wide, over 2.1")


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
    assert figures["width"] == pytest.approx(1.38, rel=0.1)  # The exact posterior's, by an independent prototype.
    assert {"seconds", "gigabytes"} <= set(figures)
