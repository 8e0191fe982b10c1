"""Every sampler goes through the same two checks, and so does a broken one, which must fail both."""

import functools

import numpy as np
import pytest
import scipy.stats
import tiny
import torch

import sagpr
from sagpr.inference import metropolis
from sagpr.inference.lattice import ffbs as lattice
from sagpr.inference.posterior import sample_posterior

POSITIONS, VALUES = np.array([0.0, 0.5, 0.65, 1.6]), np.array([1.1, 0.9, 0.2, 0.6])
LEVEL = 1e-3
BOTH = pytest.mark.parametrize("regimes", [False, True], ids=["plain", "regimes"])
SMOOTHERS = pytest.mark.parametrize("smoother", ["lattice", "particle"])


def sampler(smoother, sweeps=20, particles=500):
    settings = sagpr.SamplerSettings(smoother=smoother, particles=particles, sweeps=sweeps)
    return lambda signal, draws, seed: (
        sample_posterior(signal, tiny.PROFILE, settings, draws, tiny.generator(seed)).paths
    )


def broken(signal, draws, seed):
    """The right paths, then sweeps of a multiplicative move that leaves out its Hastings ratio."""

    def stretch(paths, sites, scales, generator):
        current = paths[:, sites]
        factor = (torch.rand(current.shape, generator=generator, dtype=torch.float64) - 0.6) * 0.3
        return current * factor.exp(), torch.zeros_like(current)

    paths = sampler("lattice", 0)(signal, draws, seed)
    return metropolis.metropolis_hastings(signal, tiny.PROFILE, paths, 25, tiny.generator(seed), [stretch])[0]


@functools.cache
def exact(regimes):
    return tiny.enumerate_posterior(POSITIONS, VALUES, regimes)


def distance_p_value(paths, regimes):
    """Kolmogorov-Smirnov against each enumerated marginal, Bonferroni-corrected."""
    z, marginals, _ = exact(regimes)
    tops = z + (z[1] - z[0]) / 2
    tests = [
        scipy.stats.kstest(column, functools.partial(np.interp, xp=tops, fp=marginal.cumsum())).pvalue
        for column, marginal in zip(paths.T.numpy(), marginals, strict=True)
    ]
    return min(tests) * len(tests)


def rank_p_value(sample, regimes, signals=200, draws=49):
    """Uniformity of the true value's rank at the ends and the middle of simulated signals."""
    rng = np.random.default_rng(5)
    positions = np.cumsum(rng.uniform(0.05, 0.3, 9))
    ranks = []
    for seed in range(signals):
        path, values = tiny.simulate(positions, regimes, 1.0, rng)
        paths = sample(tiny.signal(positions, values, regimes), draws, seed).numpy()
        ranks.append(((paths < path).sum(0)[::4] + rng.uniform(size=3)) / (draws + 1))
    return 3 * min(scipy.stats.kstest(column, "uniform").pvalue for column in np.transpose(ranks))


@BOTH
@SMOOTHERS
def test_smoother_and_sweeps_match_enumeration(smoother, regimes):
    # Draws of one particle run share its particles, so several runs are pooled.
    signal = tiny.signal(POSITIONS, VALUES, regimes)
    paths = torch.cat([sampler(smoother)(signal, 1000, seed) for seed in range(6)])
    assert distance_p_value(paths, regimes) > LEVEL


@BOTH
def test_lattice_alone_matches_enumeration(regimes):
    paths = sampler("lattice", sweeps=0)(tiny.signal(POSITIONS, VALUES, regimes), 4000, 1)
    assert distance_p_value(paths, regimes) > LEVEL


@BOTH
@pytest.mark.parametrize("move", [metropolis.between_neighbours, metropolis.random_walk])
def test_each_move_keeps_the_posterior(move, regimes):
    signal = tiny.signal(POSITIONS, VALUES, regimes)
    paths = sampler("lattice", 0)(signal, 6000, 2)
    paths, acceptance = metropolis.metropolis_hastings(signal, tiny.PROFILE, paths, 80, tiny.generator(), [move])
    assert 0.2 < acceptance < 0.98
    assert distance_p_value(paths, regimes) > LEVEL


@BOTH
@SMOOTHERS
def test_log_evidence_matches_enumeration(smoother, regimes):
    signal, settings = tiny.signal(POSITIONS, VALUES, regimes), sagpr.SamplerSettings(smoother=smoother)
    estimates = [
        sample_posterior(signal, tiny.PROFILE, settings, 100, tiny.generator(s)).log_evidence for s in range(8)
    ]
    # The lattice has next to no Monte Carlo error, but its cells blur the model by about a hundredth.
    assert np.mean(estimates) == pytest.approx(exact(regimes)[2], abs=0.02 + 4 * scipy.stats.sem(estimates))


@BOTH
@SMOOTHERS
def test_true_values_have_uniform_ranks(smoother, regimes):
    assert rank_p_value(sampler(smoother, sweeps=4, particles=200), regimes) > LEVEL


def test_a_broken_sampler_fails_enumeration():
    assert distance_p_value(broken(tiny.signal(POSITIONS, VALUES, True), 6000, 0), True) < LEVEL


def test_a_broken_sampler_fails_the_ranks():
    # It must be caught on fewer signals than the others have to pass on.
    assert rank_p_value(broken, True, signals=80) < LEVEL


def test_recomputing_dropped_messages_changes_nothing(monkeypatch):
    positions = np.linspace(0, 1, 300)
    signal = tiny.signal(positions, tiny.simulate(positions, True, 2.0, np.random.default_rng(0))[1], True, 2.0)
    stored = sampler("lattice", 0)(signal, 20, 0)
    monkeypatch.setattr(lattice, "_STORED", 0)
    assert torch.equal(sampler("lattice", 0)(signal, 20, 0), stored)
