"""The particle smoother on a transition that shows only its `log_prob`, held to the lattice on the same law."""

import warnings

import numpy as np
import pytest
import scipy.stats
import tiny
import torch

import sagpr
from sagpr.inference.diagnostics import effective_particles
from sagpr.inference.particle.ffbs import propose, sample_particles
from sagpr.inference.posterior import sample_posterior


class General(sagpr.Transition):
    def __init__(self, rate):
        super().__init__()
        self.law = tiny.transition(False, rate)

    def log_prob(self, previous, current, steps):
        return self.law.log_prob(previous, current, steps)


class Stiff(sagpr.Transition):
    """Steps that vary far less than any affordable particles lie apart."""

    def log_prob(self, previous, current, steps):
        return torch.distributions.Normal(steps.gap, 1e-4).log_prob(current - previous)


def reference(count, rate):
    """A signal with a general transition, and the lattice's sample under the same law."""
    positions = np.linspace(0, 1, count)
    signal = tiny.signal(positions, tiny.simulate(positions, False, rate, np.random.default_rng(1))[1], False, rate)
    exact = sample_posterior(signal, tiny.PROFILE, sagpr.SamplerSettings(), 1000, tiny.generator())
    return sagpr.Signal("general", General(rate), signal.emission), exact


def test_steps_shorter_than_the_gaps_between_particles_are_followed():
    signal, exact = reference(200, 3.0)
    sample = sample_posterior(signal, tiny.PROFILE, sagpr.SamplerSettings(particles=120), 200, tiny.generator())
    error = (sample.paths.mean(0) - exact.paths.mean(0)) / exact.paths.std(0)
    assert sample.effective_particles > 10
    assert error.square().mean().sqrt() < 3 / sample.effective_particles**0.5


def test_a_guide_does_not_inflate_the_evidence():
    signal, exact = reference(100, 3.0)
    window = torch.stack([exact.paths.amin(0), exact.paths.amax(0)])
    estimates = []
    for seed, guide in enumerate(exact.paths[:240].split(30)):
        generator = tiny.generator(seed)
        proposal = propose(window, guide, 80, generator)
        estimates.append(sample_particles(signal, tiny.PROFILE, *proposal, 10, generator)[1])
    # The log of an unbiased estimate lies below the truth on average.
    assert np.mean(estimates) < exact.log_evidence + 2 * scipy.stats.sem(estimates)


def test_effective_particles_are_those_of_the_worst_stretch():
    weights = torch.tensor([0.5, 0.3, 0.1, 0.1], dtype=torch.float64)
    paths = torch.rand(2000, 40, dtype=torch.float64, generator=tiny.generator())
    paths[:, 3] = 0.0
    paths[:, 20:29] = weights.expand(9, -1).multinomial(2000, True, generator=tiny.generator()).T
    # The relative error of Σ w² from 9 × 2,000 draws is 0.006.
    assert effective_particles(paths) == pytest.approx(1 / float(weights.square().sum()), rel=0.025)


@pytest.mark.parametrize(
    "run",
    [
        lambda signal, settings: sagpr.align(signal, tiny.PROFILE, settings),
        lambda signal, settings: sagpr.align_all([signal], tiny.PROFILE, settings).alignments[signal.name],
        lambda signal, settings: sagpr.align_and_rebuild(
            [signal], tiny.PROFILE, settings, sagpr.LoopSettings(max_rounds=1)
        ).alignments[signal.name],
    ],
    ids=["align", "align_all", "align_and_rebuild"],
)
def test_collapse_is_warned_of_once_and_nothing_else_is(run):
    settings = sagpr.SamplerSettings(particles=60, draws=50, learning_draws=20, max_iterations=1, sweeps=0)
    sound, _ = reference(12, 1.0)
    with pytest.warns(sagpr.CollapseWarning, match="'stiff' collapsed.*Raise SamplerSettings.particles") as caught:
        assert run(sagpr.Signal("stiff", Stiff(), sound.emission), settings).effective_particles < 5
    assert [each.filename for each in caught] == [__file__]
    with warnings.catch_warnings(action="error"):
        assert run(sound, settings).effective_particles > 5
