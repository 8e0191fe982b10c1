"""A checkpoint of plain signals recognises its run by data, settings and starting values, and by nothing else."""

import json
import shutil
from unittest import mock

import gpytorch
import numpy as np
import pytest
import torch
from released import plain
from released.stored import HERE

import sagpr
from sagpr import loop
from sagpr.auto.model.emission import TransformedEmission
from sagpr.auto.model.table import AR1Profile, AR1Table
from sagpr.auto.model.transform import AsinhTransform
from sagpr.auto.standard import ShiftScale
from sagpr.runtime.fingerprints import fingerprint, fingerprint_of_format_3

RECORDED = HERE / "3e7842a" / "plain" / "own_kernel.checkpoint.npz"


class ResumedError(Exception):
    pass


def start(kernel=None, **arguments):
    return plain.profile(kernel=kernel or plain.own_kernel(), **arguments)


def rounds_kept(file, profile=None, signals=None, **arguments):
    """How many rounds a run has behind it once it has read the checkpoint."""

    def stop(run, *_, **__):
        raise ResumedError(len(run.changes))

    with mock.patch.object(loop._Run, "align_all", stop), pytest.raises(ResumedError) as stopped:
        plain.run(profile or start(), file, signals, **arguments)
    return stopped.value.args[0]


@pytest.fixture(scope="module")
def current(tmp_path_factory):
    """A checkpoint in today's format, after all four rounds."""
    file = shutil.copy(RECORDED, tmp_path_factory.mktemp("checkpoint"))
    plain.run(start(), file)
    return file


def changed(change):
    signals = plain.signals()
    with torch.no_grad():
        change(*signals)
    return {"signals": signals}


def with_errors():
    first, *others = plain.signals()
    emission = sagpr.StudentEmission(*plain.observations(0), errors=0.05)
    return {"signals": [sagpr.Signal("A", first.transition, emission), *others]}


def matern(nu=1.5, **options):
    prior = gpytorch.priors.GammaPrior(2.0, 1.0)
    return {"profile": start(plain.own_kernel(gpytorch.kernels.MaternKernel(nu, lengthscale_prior=prior, **options)))}


def squared_exponential():
    shape = gpytorch.kernels.RBFKernel(lengthscale_prior=gpytorch.priors.GammaPrior(2.0, 1.0))
    return {"profile": start(plain.own_kernel(shape))}


SIGNAL, PROFILE = "signal [AC] has changed", "the starting profile has changed"
CHANGES = {
    "a value": (SIGNAL, lambda: changed(lambda a, b, c: a.emission.values[3].add_(1e-9))),
    "a private attribute of the user's": (SIGNAL, lambda: changed(lambda a, b, c: setattr(c.emission, "_scale", 2.0))),
    "a weight": (SIGNAL, lambda: changed(lambda a, b, c: a.emission.weights[3].mul_(0.5))),
    "errors": (SIGNAL, with_errors),
    "a starting value": (SIGNAL, lambda: changed(lambda a, b, c: c.emission.offset.add_(0.1))),
    "an attribute": (SIGNAL, lambda: changed(lambda a, b, c: setattr(c.emission, "sharpness", 1.5))),
    "the seed": ("seed was 3 and is now 4", lambda: {"seed": 4}),
    "a setting": ("sampler.draws was 100", lambda: {"sampler": sagpr.SamplerSettings(draws=50)}),
    "the kind of kernel": (PROFILE, squared_exponential),
    "its order": (PROFILE, lambda: matern(2.5)),
    "its constraint": (PROFILE, lambda: matern(lengthscale_constraint=gpytorch.constraints.GreaterThan(0.01))),
    "its prior": (PROFILE, lambda: {"profile": start(plain.own_kernel(prior=(3.0, 1.0)))}),
    "the mean": (PROFILE, lambda: {"profile": start(mean=gpytorch.means.ZeroMean())}),
}


@pytest.mark.parametrize("change", CHANGES)
def test_a_run_that_differs_is_refused_in_either_format(current, change):
    words, arguments = CHANGES[change]
    for file in (RECORDED, current):
        with pytest.raises(sagpr.CheckpointError, match=words):
            rounds_kept(file, **arguments())


def test_a_parameter_that_is_now_held_fixed_is_refused(current):
    with pytest.raises(sagpr.CheckpointError, match=SIGNAL):
        rounds_kept(current, **changed(lambda a, b, c: c.emission.offset.requires_grad_(False)))


def test_renamed_classes_and_gpytorchs_bookkeeping_do_not_count(current):
    assert (rounds_kept(RECORDED), rounds_kept(current)) == (2, 4)
    profile, signals = start(), plain.signals(type("Renamed", (plain.LaplaceEmission,), {}))
    signals[0].transition._added = 1
    for part in profile.prior.kernel.modules():
        part.__class__ = type(type(part))("Renamed", (type(part),), {})
        part._added, part.added = 1, "by an upgrade"
        part.register_buffer("_cache", torch.ones(2))
        part.register_buffer("cache", torch.ones(2))
    assert rounds_kept(current, profile, signals) == 4


def test_the_settings_of_each_of_several_profiles_count():
    def digest(**settings):
        profiles = sagpr.Profiles({"x": plain.profile(sagpr.ProfileSettings(**settings))})
        return fingerprint(profiles)

    assert digest() == digest(noise="heteroscedastic") != digest(noise="constant")


@pytest.mark.parametrize(
    ("lost", "words"),
    [
        ("0.prior.kernel.raw_outputscale_constraint.lower_bound", None),
        ("sampler.tolerance", None),
        ("sampler.draws", "sampler.draws was 1000 and is now 100"),
        ("3.emission.offset", r"does not fit this run: it lacks 3\.emission\.offset"),
        ("0.prior.kernel.raw_outputscale", "does not fit this run"),
        ("identity", "not a readable checkpoint"),
    ],
)
def test_a_file_may_lack_only_gpytorchs_buffers_and_settings_at_their_defaults(current, tmp_path, lost, words):
    with np.load(current) as file:
        arrays = dict(file)
    header = json.loads(str(arrays.pop("header")))
    assert [each.pop(lost) for each in (arrays, header["identity"], header) if lost in each]
    np.savez(tmp_path / "run.npz", header=np.array(json.dumps(header)), **arrays)
    if words is None:
        assert rounds_kept(tmp_path / "run.npz") == 4
    else:
        with pytest.raises(sagpr.CheckpointError, match=words):
            rounds_kept(tmp_path / "run.npz")


def test_the_renamed_modules_of_a_signal_fit_resume_from_format_3(tmp_path):
    grid, positions = torch.arange(3.0, dtype=torch.float64), np.arange(3.0)
    profile = AR1Profile(grid, 0 * grid, 1.0)
    profile.table = AR1Table(grid, 0 * grid, 0 * grid + 1, AsinhTransform(), 0.01)
    emission = TransformedEmission(positions, positions, np.zeros(3), np.ones(3), 1.0, ShiftScale(0.0, 1.0))
    emission.autoregressive = True
    # Both digests are what 3e7842a computes for the same values.
    assert fingerprint_of_format_3(emission) == "6433a53fb3a20413bbfe19fdfae44cf9dc0132c6e3b867c4960821661ad2791c"
    then = {"seed": 0, "the starting profile": "17f256e58a19663ee8186f43e15d37e77174d4129c79239de5d65256219e1ac0"}
    header = json.dumps({"format_version": 3, "identity": then, "record": {}})
    np.savez(tmp_path / "old.npz", header=header, **{"0.pattern.spread": [2.0], "0.pattern.level": [3.0]})
    checkpoint = sagpr.Checkpoint(tmp_path / "old.npz")
    tensors, _ = checkpoint.load(
        checkpoint._identify([], profile, (), 0, sagpr.SamplerSettings(), sagpr.LoopSettings())
    )
    assert {name: float(value) for name, value in tensors.items()} == {"0.table.ar1_variance": 2, "0.table.level": 3}
