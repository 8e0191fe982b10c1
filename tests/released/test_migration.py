"""Checkpoints of earlier formats, as the releases wrote them: what is kept of them, and what is still refused."""

import dataclasses
import functools
import json
import shutil
from unittest import mock

import numpy as np
import pytest
from released.stored import HERE, PROXY_CORES, RELEASES, STACKED, STACKED_CORES, STACKS

import bigmacs
import sagpr
from bigmacs.model.continuous import signal
from bigmacs.model.stored_names import RENAMED
from bigmacs.runs.preparation import prepare
from sagpr import loop

FIRST, SECOND = HERE / "a9cb058", HERE / "3e7842a"
each_model = pytest.mark.parametrize("model", STACKED)


@pytest.fixture(scope="module")
def project():
    return read(FIRST / "inputs")


def read(inputs, cores=STACKED_CORES):
    return bigmacs.read(inputs / "project.toml", core=cores)


def contents(file):
    with np.load(file) as arrays:
        return json.loads(str(arrays["header"])), {name: arrays[name] for name in arrays.files if name != "header"}


def stored(model):
    return contents(FIRST / f"{model}.checkpoint.npz")


class AboutToAlignError(Exception):
    pass


def resumed(project, model, file, **arguments):
    """The tensors and the record that a run holds once it has read the checkpoint, before it aligns anything."""

    align_all = loop._Run.align_all

    def stop(run, stage, *given, **named):
        if stage == "Aligning":  # A stack of a proxy first dates its cores by their own targets.
            return align_all(run, stage, *given, **named)
        raise AboutToAlignError(*run.state())

    with mock.patch.object(loop._Run, "align_all", stop), pytest.raises(AboutToAlignError) as stopped:
        bigmacs.build_stack(project, model=model, checkpoint=file, **arguments)
    tensors, record = stopped.value.args
    return {name: tensor.numpy() for name, tensor in tensors.items()}, record


def rewritten(folder, header, arrays):
    np.savez(folder / "run.npz", header=np.array(json.dumps(header)), **arrays)
    return folder / "run.npz"


def of_the_stack(arrays):
    return {name: array for name, array in arrays.items() if name.startswith("0.") or name == "reference"}


@pytest.mark.parametrize(("release", "run"), [(FIRST, "matlab"), (SECOND, "matlab"), (SECOND, "continuous")])
def test_a_model_that_has_not_been_replaced_keeps_all_its_state(release, run):
    header, arrays = contents(file := release / f"{run}.checkpoint.npz")
    cores, arguments = STACKS[run]
    assert header["format_version"] == {FIRST: 1, SECOND: 3}[release]
    expected = {".".join(RENAMED.get(part, part) for part in name.split(".")): each for name, each in arrays.items()}
    found = resumed(read(release / "inputs", cores), arguments.get("model"), file, proxy=arguments.get("proxy"))
    np.testing.assert_equal(found, (expected, header["record"]))


def test_a_stack_of_a_proxy_is_kept_and_the_cores_whose_proxies_have_targets_start_afresh():
    header, arrays = contents(file := SECOND / "proxy.checkpoint.npz")
    cores, arguments = STACKS["proxy"]
    project = read(SECOND / "inputs", cores)
    (tensors, record), (fresh, _) = (resumed(project, None, each, proxy=arguments["proxy"]) for each in (file, None))
    assert all(np.array_equal(tensors[name], fresh[name]) for name in fresh.keys() - of_the_stack(arrays).keys())
    # The grid's spacing follows from the cores' ages, which are drawn afresh.
    old, new = arrays["0.grid"], tensors["0.grid"]
    within = (new > old[0]) & (new < old[-1])
    assert within.sum() > len(old) / 2
    np.testing.assert_allclose(tensors["0.mean"][within], np.interp(new[within], old, arrays["0.mean"]))
    assert record == header["record"]


def test_a_renamed_tensor_is_found_and_one_that_is_missing_is_named(project, tmp_path):
    header, arrays = stored("matlab")
    file = rewritten(tmp_path, header, {name.replace(".log_scale", ".old"): each for name, each in arrays.items()})
    with pytest.raises(bigmacs.InputError, match=r"does not fit this run: it lacks 1\.emission.*\.log_scale"):
        resumed(project, "matlab", file)
    with mock.patch.dict(RENAMED, {"old": "log_scale"}):
        tensors, _ = resumed(project, "matlab", file)
    assert tensors["1.emission.factors.1.log_scale"] == arrays["1.emission.factors.1.log_scale"]


def test_the_continuous_model_keeps_the_stack_and_its_rounds_and_starts_the_cores_afresh(project, tmp_path):
    header, arrays = stored("continuous")
    header["record"]["failures"] = {"North": [0.02, 0.1]}
    tensors, record = resumed(project, "continuous", rewritten(tmp_path, header, arrays))
    fresh, _ = resumed(project, "continuous", None)
    assert not np.allclose(fresh["0.mean"], arrays["0.mean"])
    np.testing.assert_equal(tensors, fresh | of_the_stack(arrays))
    assert record == {"changes": header["record"]["changes"], "failures": {}}


def test_format_2_keeps_its_stack_too(project):
    header, arrays = contents(file := HERE / "format_2" / "continuous.checkpoint.npz")
    tensors, record = resumed(project, "continuous", file)
    np.testing.assert_equal(of_the_stack(tensors), of_the_stack(arrays))
    assert (header["format_version"], record["changes"]) == (2, header["record"]["changes"])


def test_a_stack_whose_cores_now_reach_other_ages_is_kept_where_it_was(project, tmp_path):
    header, arrays = stored("continuous")
    count = len(arrays["0.grid"])
    short = {name: array[..., 6:-20] if array.shape[-1:] == (count,) else array for name, array in arrays.items()}
    tensors, _ = resumed(project, "continuous", rewritten(tmp_path, header, short))
    fresh, _ = resumed(project, "continuous", None)
    for name in (name for name in of_the_stack(arrays) if arrays[name].shape[-1:] == (count,)):
        assert tensors[name].shape == arrays[name].shape
        np.testing.assert_allclose(tensors[name][..., 6:-20], short[name], rtol=1e-12)
    for beyond in (slice(6), slice(-20, None)):
        np.testing.assert_array_equal(tensors["0.mean"][beyond], fresh["0.mean"][beyond])
        assert not tensors["0.covered"][beyond].any()
    assert (tensors["0.noise"] > 0).all()


def test_a_stack_with_no_round_left_is_published_as_it_was_and_says_so(project, tmp_path):
    header, arrays = stored("continuous")
    header["record"]["changes"] += [0.12, 0.11]
    result = bigmacs.build_stack(project, checkpoint=rewritten(tmp_path, header, arrays))
    assert list(result) == list(STACKED_CORES)
    assert list(result.changes) == header["record"]["changes"]
    np.testing.assert_allclose(result.stack.mean, np.interp(result.stack.age, arrays["0.grid"], arrays["0.mean"]))
    assert any("earlier continuous model" in note.message and "round 4" in note.message for note in result.notes)


def test_a_migrated_run_saves_format_5_and_resumes_from_that(project, tmp_path):
    header, arrays = contents(file := in_present_format(FIRST, "continuous", tmp_path))
    assert header["format_version"] == 5
    assert header["record"]["changes"][:-1] == stored("continuous")[0]["record"]["changes"]
    np.testing.assert_equal(resumed(project, "continuous", file), (arrays, header["record"]))


def north(project, **changes):
    first, *others = project.cores
    return dataclasses.replace(project, cores=(dataclasses.replace(first, **changes), *others))


def in_present_format(release, run, folder):
    """A checkpoint of today's format, from the recorded one and one more round."""
    file, save = shutil.copy(release / f"{run}.checkpoint.npz", folder), sagpr.Checkpoint.save
    cores, arguments = STACKS[run]

    def save_and_stop(checkpoint, *state):
        save(checkpoint, *state)
        raise KeyboardInterrupt

    with mock.patch.object(sagpr.Checkpoint, "save", save_and_stop), pytest.raises(KeyboardInterrupt):
        bigmacs.build_stack(read(release / "inputs", cores), checkpoint=file, **arguments)
    return file


def with_another_curve(release, folder, cores=STACKED_CORES):
    curve = shutil.copytree(release / "inputs", folder / "inputs") / "curve.txt"
    curve.write_text(curve.read_text().replace(",50\n", ",60\n"))
    return read(curve.parent, cores)


@each_model
@pytest.mark.parametrize(("release", "migrated"), [*((release, False) for release in RELEASES), (SECOND, True)])
def test_other_data_or_settings_are_still_refused(release, migrated, model, tmp_path):
    file = in_present_format(release, model, tmp_path) if migrated else release / f"{model}.checkpoint.npz"
    project = read(release / "inputs")
    first, other_start = project.cores[0], bigmacs.Stack("start", [0, 40], [3.2, 5], [0.2, 0.2])
    for message, given, arguments in (
        ("seed was 7 and is now 8", project, {"seed": 8}),
        ("sampler.draws was 100", project, {"settings": {"sampler.draws": 101}}),
        ("core.priors was None and is now 'land'", project, {"settings": {"core.priors": "land"}}),
        ("the starting stack has changed", project, {"stack": other_start}),
        ("the d18o table of North has changed", north(project, d18o=first.d18o[1:]), {}),
        ("the slumps table of North was added", north(project, slumps=bigmacs.Slumps([0.81], [0.83])), {}),
        ("max_age of North was 35", north(project, settings=dataclasses.replace(first.settings, max_age=36)), {}),
        ("Côte 2 was removed", dataclasses.replace(project, cores=(first,)), {}),
        ("signal North has changed", with_another_curve(release, tmp_path), {}),
    ):
        with pytest.raises(bigmacs.InputError, match=f"Cannot resume .*{message}"):
            resumed(given, model, file, **arguments)


def test_other_fitted_constants_are_refused(tmp_path, monkeypatch):
    project = read(SECOND / "inputs")
    priors_for = signal.priors_for
    monkeypatch.setattr(signal, "priors_for", lambda core: (priors_for(core)[0]._replace(noise=0.06), "marine"))
    with pytest.raises(bigmacs.InputError, match="the set of priors of North has changed"):
        resumed(project, "continuous", SECOND / "continuous.checkpoint.npz")


@pytest.mark.parametrize("migrated", [False, True])
def test_a_stack_of_another_proxy_or_with_the_proxies_in_another_order_is_refused(migrated, tmp_path):
    file = in_present_format(SECOND, "proxy", tmp_path) if migrated else SECOND / "proxy.checkpoint.npz"
    project = read(SECOND / "inputs", PROXY_CORES)
    with pytest.raises(
        bigmacs.InputError, match="record was 'SST' and is now 'Iron'" if migrated else "East has changed"
    ):
        resumed(project, None, file, proxy="Iron")
    with pytest.raises(bigmacs.InputError, match="signal East has changed"):
        resumed(north(project, proxies=project.cores[0].proxies[::-1]), None, file, proxy="SST")


def test_the_format_owes_nothing_to_class_names_or_to_settings_that_were_added_since(tmp_path, request):
    header, arrays = contents(in_present_format(SECOND, "continuous", tmp_path))
    project = read(SECOND / "inputs")
    for part in prepare(project, None, None, None, None).signals[0].modules():
        request.addfinalizer(functools.partial(setattr, type(part), "__name__", type(part).__name__))
        type(part).__name__ = "Renamed"
    del header["identity"]["profile.outlier_prior"]
    file = rewritten(tmp_path, header, arrays)
    np.testing.assert_equal(resumed(project, "continuous", file), (arrays, header["record"]))
    with pytest.raises(bigmacs.InputError, match=r"profile\.outlier_prior was 0\.05 and is now 0\.1"):
        resumed(project, "continuous", file, settings={"profile.outlier_prior": 0.1})


def test_a_newer_format_is_refused(project, tmp_path):
    header, arrays = stored("matlab")
    with pytest.raises(bigmacs.InputError, match="format 6, from a newer release"):
        resumed(project, "matlab", rewritten(tmp_path, header | {"format_version": 6}, arrays))
