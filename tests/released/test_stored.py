"""The files that any release stored open whole and resume, and each kind of loss is caught."""

import dataclasses
import json
import shutil
from unittest import mock

import h5netcdf
import numpy as np
import pytest
from released import plain, stored
from released.stored import ALIGNED, HERE, RELEASES, STACKED, STACKS, contents, lost

import bigmacs
import sagpr
from bigmacs.cli import main
from bigmacs.results.scatter import StudentScatter

FIRST, SECOND = HERE / "a9cb058", HERE / "3e7842a"
each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda release: release.name)


def each_stored(pattern):
    """Run a test on every release's files of one kind."""
    files = [file for release in RELEASES for file in sorted(release.glob(pattern))]
    assert files
    return pytest.mark.parametrize("file", files, ids=lambda file: str(file.relative_to(HERE)))


def recorded(release, run):
    return json.loads((release / "contents.json").read_text("utf-8"))[run]


@each_stored("*/results.nc")
def test_a_result_opens_whole_and_saves_whole_again(file, tmp_path):
    release, run = file.parents[1], file.parent.name
    result = bigmacs.load(release / run)
    assert lost(recorded(release, run), contents(result)) == []
    assert lost(recorded(release, run), contents(bigmacs.load(result.save(tmp_path / "again", report=False)))) == []


@pytest.mark.parametrize(
    ("run", "changes", "expected"),
    [
        (ALIGNED, {}, (2, 2)),
        ("matlab", {}, (10, 11)),
        ("matlab", {"model.name": "paper"}, (3, 4)),
        ("matlab", {"model.radiocarbon_a": 5.0}, (5, 11)),
        ("continuous", {"model.radiocarbon_b": 7.0}, (2, 7)),
    ],
)
def test_format_1_gets_the_scatter_that_its_run_used(run, changes, expected, tmp_path):
    file = shutil.copy(FIRST / run / "results.nc", tmp_path)
    with h5netcdf.File(file, "a") as opened:
        assert opened.attrs["format_version"] == 1
        opened.attrs["settings"] = json.dumps(json.loads(opened.attrs["settings"]) | changes)
    models = bigmacs.load(file).age_models.values()
    found = {(model.scatter, model.priors, len(model.core.boundaries)) for model in models}
    assert found == {(StudentScatter(*expected), None, 0)}


def test_format_2_opens_with_exact_depths_no_site_and_no_common_error():
    result = bigmacs.load(HERE / "format_2")
    assert lost(recorded(HERE / "format_2", ALIGNED), contents(result)) == []
    model = result["North"]
    assert (model.core.site, model.scatter.common, model.core.radiocarbon.depth_sigma.any()) == (
        bigmacs.Site(),
        None,
        0,
    )


def test_format_3_opens_with_no_proxies():
    result = bigmacs.load(HERE / "format_3")
    assert lost(recorded(HERE / "format_3", ALIGNED), contents(result)) == []
    assert (result["North"].core.proxies, result["North"].proxy_fits, result.target.age_error) == ((), {}, None)


@pytest.mark.parametrize(
    ("folder", "core", "expected"),
    [
        (HERE / "format_3", "North", ("start.txt", True, False)),
        (HERE / "format_3", "Dates only", None),
        (FIRST / "matlab", "Côte 2", ("built", True, False)),
    ],
)
def test_the_ages_of_an_older_format_say_which_scale_they_are_on(folder, core, expected):
    scale = bigmacs.load(folder)[core].time_scale
    assert (scale and (scale.name, scale.held_by_dates, scale.has_error)) == expected


def test_the_last_bit_of_a_draw_and_a_lost_note_are_caught(tmp_path):
    file = shutil.copy(FIRST / ALIGNED / "results.nc", tmp_path)
    with h5netcdf.File(file, "a") as opened:
        opened["posterior/age"][0, 5, 0] = np.nextafter(opened["posterior/age"][0, 5, 0], 0)
        opened.attrs["notes"] = json.dumps(json.loads(opened.attrs["notes"])[:-1])
    found = lost(recorded(FIRST, ALIGNED), contents(bigmacs.load(file)))
    assert found[:2] == ["result.age_models.North.draws", "result.notes.count"]


@each_release
def test_a_project_file_gives_the_cores_that_it_gave(release):
    def data(held):
        """Without the wording of where data came from, and what was set in Python: a starting guess and a path."""
        passed_over = ("origin", "remark", "initial_ages", "settings.priors")
        return {path: value for path, value in held.items() if not any(word in path for word in passed_over)}

    then = {path: value for path, value in recorded(release, ALIGNED).items() if path.startswith("result.inputs.")}
    assert then
    assert lost(data(then), contents(bigmacs.read(release / "inputs" / "project.toml").cores, "result.inputs")) == []


def unreported(release, run, out):
    """What the report of a stored result leaves out: its cores' figures, their names and the stack's figure."""
    assert main(["report", str(release / run), "--out", str(out)]) == 0
    held, page = recorded(release, run), (out / "report.html").read_text("utf-8")
    dated = held["result.age_models.keys"]
    missing = [name for name in (*dated, *held["result.failures.keys"]) if name not in page]
    return missing + ["a figure"] * (len(dated) + 1 - page.count("<img "))


@pytest.mark.parametrize(
    ("release", "run"), [(FIRST, ALIGNED), (FIRST, "continuous"), (SECOND, ALIGNED), (SECOND, "proxy")]
)
def test_its_report_is_drawn(release, run, tmp_path):
    assert unreported(release, run, tmp_path / "out") == []


def test_a_report_without_its_stack_is_caught(tmp_path, monkeypatch):
    monkeypatch.setattr("bigmacs.report.stack_figure", lambda result: None)
    assert unreported(FIRST, STACKED[0], tmp_path / "out") == ["a figure"]


def mean_gap(draws, recorded):
    """The distance between the means of two sets of draws [L, N], in σ, averaged over the positions."""
    return (np.abs(draws.mean(0) - recorded.mean(0)) / recorded.std(0)).mean()


def same_draws(draws, recorded):
    """Whether each draw is the recorded one but for rounding. Without AVX and FMA they differ by up to 3e-12 σ."""
    return (np.abs(draws - recorded) / recorded.std(0)).max() < 1e-6


@each_stored("published_draws.npz")
def test_the_published_models_give_the_draws_that_they_gave(file):
    now = stored.published_draws(file.parent / "inputs")
    with np.load(file) as then:
        assert [run for run in then if not same_draws(now[run], then[run])] == []


@each_release
@pytest.mark.parametrize(("seed", "same"), [(7, True), (8, False)])
def test_a_matlab_stack_gives_the_draws_that_it_gave_and_another_seed_does_not(release, seed, same):
    project = bigmacs.read(release / "inputs" / "project.toml", core=STACKS["matlab"][0])
    then, now = bigmacs.load(release / "matlab"), bigmacs.build_stack(project, model="matlab", seed=seed)
    assert [same_draws(now[name].draws, then[name].draws) for name in then] == [same, same]


@each_stored("inputs/priors.json")
def test_a_file_of_priors_gives_the_ages_that_it_gave(file):
    project = bigmacs.read(file.with_name("project.toml"), core=["Dates only"])
    (core,) = project.cores
    shipped = dataclasses.replace(core, settings=dataclasses.replace(core.settings, priors=None))
    then = bigmacs.load(file.parents[1] / ALIGNED)[core.name].draws
    own, other = (bigmacs.align(each, settings={"sampler.draws": 1000})[core.name].draws for each in (core, shipped))
    # The log of the σ of n draws has an error of 1 / √(2n).
    error = 1 / np.sqrt(2 * len(then))
    assert mean_gap(own, then) < 3 / np.sqrt(len(then))
    assert abs(np.log(own.std(0) / then.std(0)).mean()) < 3 * error < -np.log(other.std(0) / then.std(0)).mean()


@each_stored("signal_fit.npz")
def test_a_saved_fit_opens_whole_carries_positions_and_aligns_a_new_signal(file, tmp_path):
    fit = sagpr.load(file)
    fit.save(tmp_path / "again.npz")
    for each in (fit, sagpr.load(tmp_path / "again.npz")):
        assert lost(recorded(file.parent, "signal_fit"), contents(stored.of_signal_fit(each))) == []
    more = fit.align({"3": plain.channels(3)})
    at, fine = np.arange(1.0, 10.0), np.linspace(0, 10, 1001)
    for target in (1, 2, 3):
        truth = np.interp(plain.warp(at, 0), plain.warp(fine, target), fine)
        # Matching points one to one would be off by up to half a step, which is 0.1.
        np.testing.assert_allclose(more.carry(at, "0", str(target)).median, truth, atol=0.1)


def resume(release, model, checkpoint, folder):
    """Go on from a copy of `checkpoint` as a user does. Gives what differs from the release's own unbroken run."""
    if checkpoint is not None:
        shutil.copy(checkpoint, folder / "out.checkpoint.npz")
    cores = [word for name in STACKS[model][0] for word in ("--core", name)]
    kind = ["--of", "SST"] if model == "proxy" else ["--model", model]
    command = ["stack", release / "inputs" / "project.toml", *cores, *kind, "--out", folder / "out"]
    with mock.patch.object(sagpr.Checkpoint, "save") as rounds:
        if main([*map(str, command), "--resume", "--no-report", "--quiet"]):
            return ["refused"]
    then, now = bigmacs.load(release / model), bigmacs.load(folder / "out")
    faults = ["started afresh"] * (rounds.call_count >= len(then.changes))
    # A later release may use its random numbers differently. Two means of n draws differ by σ √(2 / n).
    sampler = then.settings.sampler
    moved = np.abs(now.stack.at(then.stack.age)[0] - then.stack.mean) / then.stack_paths.std(0)
    faults += ["the stack"] * (not np.nanmean(moved) < 3 * np.sqrt(2 / sampler.learning_draws))
    for name in then:
        draws, ages = then[name].draws, now[name].ages(then[name].depth)
        if (release, model) == (FIRST, "continuous"):
            # That model has been replaced, so the two differ by more than chance. Its ages must still be credible.
            agree = ((ages["lower_95"] < draws.mean(0)) & (draws.mean(0) < ages["upper_95"])).all()
        else:
            agree = (np.abs(ages["mean"] - draws.mean(0)) / draws.std(0)).mean() < 3 * np.sqrt(2 / sampler.draws)
        faults += [f"the ages of {name}"] * (not agree)
    return faults


@each_stored("*.checkpoint.npz")
def test_a_checkpoint_resumes_to_the_unbroken_result(file, tmp_path):
    assert resume(file.parent, file.name.partition(".")[0], file, tmp_path) == []


@each_stored("plain/*.checkpoint.npz")
def test_a_checkpoint_of_plain_signals_resumes_to_the_unbroken_result(file, tmp_path):
    name = file.name.partition(".")[0]
    with mock.patch.object(sagpr.Checkpoint, "save") as rounds:
        fit = plain.run(plain.PROFILES[name](), shutil.copy(file, tmp_path))
    assert (rounds.call_count, len(fit.changes)) == (2, 4)
    with np.load(file.with_name(f"{name}.npz")) as then:
        for signal, alignment in fit.alignments.items():
            assert mean_gap(alignment.draws.numpy(), then[signal]) < 3 * np.sqrt(2 / plain.SAMPLER.draws)
        moved = np.abs(fit.profile.mean.numpy() - then["mean"]) / then["sigma"]
    assert moved.mean() < np.sqrt(2 / plain.SAMPLER.learning_draws)


def test_a_checkpoint_that_is_passed_over_is_caught(tmp_path):
    assert "started afresh" in resume(FIRST, "matlab", None, tmp_path)


def test_a_refused_checkpoint_is_caught(tmp_path, capsys):
    assert resume(FIRST, "matlab", FIRST / "continuous.checkpoint.npz", tmp_path) == ["refused"]
    assert "model.name was 'continuous'" in capsys.readouterr().err


def test_a_state_that_is_restored_wrongly_is_caught(tmp_path, monkeypatch):
    load = sagpr.Checkpoint.load

    def misload(checkpoint, identity):
        tensors, record = load(checkpoint, identity)
        return tensors | {"0.mean": tensors["0.mean"].roll(6)}, record

    monkeypatch.setattr(sagpr.Checkpoint, "load", misload)
    faults = resume(FIRST, "matlab", FIRST / "matlab.checkpoint.npz", tmp_path)
    assert {"the stack", "the ages of Côte 2"} <= set(faults)
