"""Every tensor is made on its inputs' device, never the default one. That needs no GPU, unlike `tests/gpu`."""

import contextlib

import geared
import numpy as np
import pytest
import tiny
import torch

import sagpr
from sagpr.numerics import compiled
from sagpr.transitions.breaks import BrokenTransition
from sagpr.transitions.jump import JumpTransition


@pytest.mark.parametrize(
    ("smoother", "kernel", "loops"),
    [("lattice", "ou", True), ("lattice", "ou", False), ("particle", "matern32", False)],
)
def test_nothing_is_made_on_the_default_device(smoother, kernel, loops):
    positions = np.linspace(0, 3, 12)
    values = tiny.simulate(positions, False, 1.0, np.random.default_rng(0))[1]
    transitions = [
        sagpr.GammaTransition(1.0),
        sagpr.RegimeTransition(1.0, tiny.law, tiny.CUTS, tiny.MATRIX, learn_matrix=True),
        BrokenTransition(JumpTransition(1.0, tiny.law, tiny.CUTS, 1.0, rate_mode="adaptive"), [4], [0.3], [0.1]),
    ]
    channels = sagpr.StudentEmission(positions, values), sagpr.AnchorEmission([0.0], [1.0], [1.0])
    signals = [sagpr.Signal(str(n), each, sagpr.ProductEmission(*channels)) for n, each in enumerate(transitions)]
    unsure = sagpr.ProductEmission(geared.Offset(positions, values, 0.3, 0.5, [-0.5, 0, 0.5]), channels[1])
    signals.append(sagpr.Signal("hidden", geared.Gears([7], [(4, 0.3, 0.1)]), unsure))
    profile = sagpr.GaussianProcessProfile(tiny.PROFILE, sagpr.ProfileSettings(kernel=kernel))
    sampler = sagpr.SamplerSettings(smoother=smoother, particles=100, draws=10, learning_draws=10, max_iterations=1)

    def run():
        fit = sagpr.align_and_rebuild(signals, profile, sampler, sagpr.LoopSettings(max_rounds=1))
        return torch.cat(fit.profile.sample_paths(*fit.pooled(), torch.Generator("cpu").manual_seed(0)))

    with contextlib.nullcontext() if loops else compiled.reference():
        expected = run()
        with torch.device("meta"):
            paths = run()
    assert torch.equal(paths, expected)
