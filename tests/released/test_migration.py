"""Checkpoints of format 1, as a9cb058 wrote them: what is kept of them, and what is still refused."""

import dataclasses
import json
import shutil
from unittest import mock

import numpy as np
import pytest
from released.stored import HERE, STACKED, STACKED_CORES

import bigmacs
import sagpr
from sagpr import loop

FIRST = HERE / "a9cb058"
each_model = pytest.mark.parametrize("model", STACKED)


@pytest.fixture(scope="module")
def project():
    return bigmacs.read(FIRST / "inputs" / "project.toml", core=STACKED_CORES)


def contents(file):
    with np.load(file) as arrays:
        return json.loads(str(arrays["header"])), {name: arrays[name] for name in arrays.files if name != "header"}


def stored(model):
    return contents(FIRST / f"{model}.checkpoint.npz")


class AboutToAlignError(Exception):
    pass


def resumed(project, model, file, **arguments):
    """The tensors and the record that a run holds once it has read the checkpoint, before it aligns anything."""

    def stop(run, *_, **__):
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


def test_a_published_model_keeps_all_its_state(project):
    header, arrays = stored("matlab")
    assert header["format_version"] == 1
    np.testing.assert_equal(resumed(project, "matlab", FIRST / "matlab.checkpoint.npz"), (arrays, header["record"]))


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


def test_a_migrated_run_saves_format_3_and_resumes_from_that(project, tmp_path):
    file, save = shutil.copy(FIRST / "continuous.checkpoint.npz", tmp_path), sagpr.Checkpoint.save

    def save_and_stop(checkpoint, *state):
        save(checkpoint, *state)
        raise KeyboardInterrupt

    with mock.patch.object(sagpr.Checkpoint, "save", save_and_stop), pytest.raises(KeyboardInterrupt):
        bigmacs.build_stack(project, checkpoint=file)
    header, arrays = contents(file)
    assert header["format_version"] == 3
    assert header["record"]["changes"][:-1] == stored("continuous")[0]["record"]["changes"]
    np.testing.assert_equal(resumed(project, "continuous", file), (arrays, header["record"]))


def north(project, **changes):
    first, *others = project.cores
    return dataclasses.replace(project, cores=(dataclasses.replace(first, **changes), *others))


@each_model
def test_other_data_or_settings_are_still_refused(project, model, tmp_path):
    inputs, first = shutil.copytree(FIRST / "inputs", tmp_path / "inputs"), project.cores[0]
    curve = inputs / "curve.txt"
    curve.write_text(curve.read_text().replace(",50\n", ",60\n"))
    other_start = bigmacs.Stack("start", [0, 40], [3.2, 5], [0.2, 0.2])
    for message, given, arguments in (
        ("seed was 7 and is now 8", project, {"seed": 8}),
        ("sampler.draws was 100", project, {"settings": {"sampler.draws": 101}}),
        ("core.priors was added", project, {"settings": {"core.priors": "land"}}),
        ("the starting stack has changed", project, {"stack": other_start}),
        ("the d18o table of North has changed", north(project, d18o=first.d18o[1:]), {}),
        ("the boundaries table of North was added", north(project, boundaries=bigmacs.Boundaries([0.7])), {}),
        ("max_age of North was 35", north(project, settings=dataclasses.replace(first.settings, max_age=36)), {}),
        ("Côte 2 was removed", dataclasses.replace(project, cores=(first,)), {}),
        ("signal North has changed", bigmacs.read(inputs / "project.toml", core=STACKED_CORES), {}),
    ):
        with pytest.raises(bigmacs.InputError, match=f"Cannot resume .*{message}"):
            resumed(given, model, FIRST / f"{model}.checkpoint.npz", **arguments)


def test_a_newer_format_is_refused(project, tmp_path):
    header, arrays = stored("matlab")
    with pytest.raises(bigmacs.InputError, match="format 4, from a newer release"):
        resumed(project, "matlab", rewritten(tmp_path, header | {"format_version": 4}, arrays))
