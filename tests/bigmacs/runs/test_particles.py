"""Cores on the particle smoother."""

import warnings

import numpy as np
import pytest
import torch

import bigmacs
import sagpr
from bigmacs.model.likelihoods.d18o import target_profile
from bigmacs.runs.preparation import prepare
from experiments.cores.common import published_run
from sagpr.inference.em import expectation_maximisation
from sagpr.inference.posterior import sample_posterior
from sagpr.numerics.tensors import seeded


def test_the_particles_find_both_modes_of_a_dense_core(data):
    """One step from its slowest start, GeoB9508-5 gains a second mode outside the window. EM must see it."""
    core = next(core for core in published_run("DNEA").cores if core.name == "GeoB9508-5")
    job, lattice = prepare(core, "DNEA", "matlab", 0, None), sagpr.SamplerSettings()
    profile = target_profile(job.stack)
    signal = job.signals[0].starts(profile, lattice, seeded(0))[-1]
    expectation_maximisation(signal, profile, lattice, 1, seeded(0))
    exact = sample_posterior(signal, profile, lattice, 1000, seeded(1))
    sample = sample_posterior(signal, profile, sagpr.SamplerSettings(smoother="particle"), 400, seeded(2), False)

    def log_odds_of_the_younger(paths):
        return float((paths[:, -1] < 55.5).double().mean().logit())

    # Over seeds the particles' log odds vary by 0.4, and their log evidence by 0.15 about 0.5 below the lattice's.
    assert -2 < log_odds_of_the_younger(exact.paths) < 0
    assert log_odds_of_the_younger(sample.paths) == pytest.approx(log_odds_of_the_younger(exact.paths), abs=1.2)
    assert sample.log_evidence == pytest.approx(exact.log_evidence, abs=1.0)
    assert torch.dist(sample.paths.median(0).values, exact.paths.median(0).values, 1) / len(signal.positions) < 0.3


@pytest.mark.parametrize(("particles", "collapses"), [(10, True), (200, False)])
def test_collapse_is_one_of_the_cores_warnings(particles, collapses):
    depth = np.linspace(0.1, 1.2, 12)
    core = bigmacs.Core("K7", ages=bigmacs.Ages(depth, 1 + 10 * depth, 0.3))
    settings = {"sampler.smoother": "particle", "sampler.particles": particles, "sampler.draws": 100}
    with warnings.catch_warnings(action="error"):
        result = bigmacs.align(core, model="matlab", settings=settings | {"sampler.max_iterations": 1})
    notes = [(note.core, note.level) for note in result.notes if "particles collapsed" in note.message]
    assert notes == [("K7", "warning")] * collapses
