"""The whole sampler of hidden rates, against simulations of the jump process and closed forms."""

from unittest import mock

import geared
import numpy as np
import pytest
import scipy.stats
import tiny
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

import sagpr
from sagpr.inference.rate_hmm.strata import Stratum

POSITIONS = np.array([0.0, 0.3, 0.8, 0.801, 1.4, 2.0])
WIDTH = tiny.BOUNDS[1] - tiny.BOUNDS[0]
RUNS, SIMULATIONS = 8, 60_000
# The share of runs' means that lie further than this many of their own standard errors from the truth is 1 in 1,000.
LIMIT = scipy.stats.t(RUNS - 1).isf(0.0005)


def runs(signal, profile=tiny.PROFILE, draws=500):
    """Each run lays its lattice at a random offset, so the spread between runs holds that error too."""
    return [sagpr.align(signal, profile, sagpr.SamplerSettings(draws=draws), seed) for seed in range(RUNS)]


def scores(estimates, values, weights):
    """How many standard errors the runs' `estimates` [R, K] lie from the weighted means of `values` [S, K]."""
    weights = weights / weights.sum()
    mean = weights @ values
    error = np.sqrt(weights**2 @ (values - mean) ** 2)
    return np.abs(np.mean(estimates, 0) - mean) / np.hypot(error, scipy.stats.sem(estimates))


def evidence_score(alignments, weights):
    return scores(np.exp([[each.log_evidence] for each in alignments]), weights[:, None], np.ones_like(weights)).item()


@pytest.mark.parametrize(
    ("breaks", "stratified"),
    [
        ({}, False),
        ({"restarts": [2]}, False),
        ({"leaps": [(2, 0.6, 0.3)]}, False),
        ({"layer": 0.08}, False),
        ({}, True),
    ],
    ids=["plain", "restart", "leap", "dispersed", "stratified"],
)
def test_the_posterior_is_the_prior_weighted_by_the_likelihood(breaks, stratified):
    rng, observed, values = np.random.default_rng(0), [1, 4, 5], np.array([1.3, 0.6, 0.1])
    channels = (
        sagpr.AnchorEmission([0.0], [0.7], [0.1]),
        sagpr.StudentEmission(POSITIONS[observed], values, learn_shift=False, learn_scale=False),
    )
    signal = sagpr.Signal("any", geared.Gears(**breaks), sagpr.ProductEmission(*channels), POSITIONS)
    if stratified:
        # A known mode that is said to be sharp, and holds the slower part of the posterior.
        slow, fast = 0.5 + 0.3 * POSITIONS, 0.85 + 0.7 * POSITIONS
        signal.modes = torch.tensor(np.array([slow, fast, (slow + fast) / 2, np.full(6, 0.01)]))
    with mock.patch.object(Stratum, "refined_by", autospec=True, side_effect=Stratum.refined_by) as refined:
        found = runs(signal)
    assert refined.call_count == RUNS * stratified

    pace, paths = geared.simulate(POSITIONS, SIMULATIONS, rng, **breaks)
    paths += rng.normal(0.7, 0.1, (SIMULATIONS, 1))
    likelihoods = tiny.noise(paths[:, observed]).pdf(values)
    weights = likelihoods.prod(1) * (paths[:, -1] < tiny.BOUNDS[1]) / WIDTH
    centre = np.average(paths, 0, weights)

    def features(paths, pace):
        return np.c_[paths, (paths - centre) ** 2, pace]

    estimates = [features(each.draws.numpy(), each.signal.transition.pace.draws.numpy()).mean(0) for each in found]
    assert scores(estimates, features(paths, pace), weights).max() < LIMIT
    assert evidence_score(found, weights) < LIMIT
    # The control: the same comparison tells it from a posterior that leaves the last value out.
    assert scores(estimates, features(paths, pace), weights / likelihoods[:, -1]).max() > LIMIT


def test_two_modes_with_different_offsets_are_drawn_in_proportion_to_their_evidence():
    """The profile has two like peaks, 1.1 apart in height. The offset's prior prefers the first."""
    rng, sigma, spread = np.random.default_rng(1), 0.15, 0.8
    positions, values = np.linspace(0, 1.5, 5), np.array([0.75, 1.4, 1.6, 1.35, 0.8])
    channel = geared.Offset(positions, values, sigma, spread, np.linspace(-1.5, 1.5, 13))
    found = runs(sagpr.Signal("any", geared.Gears(), channel))

    paths = geared.simulate(positions, SIMULATIONS, rng)[1] + rng.uniform(*tiny.BOUNDS, (SIMULATIONS, 1))
    residuals = values - np.interp(paths, tiny.KNOTS, tiny.MEAN)
    weights = scipy.stats.multivariate_normal(cov=sigma**2 * np.eye(5) + spread**2).pdf(residuals)
    weights *= paths[:, -1] < tiny.BOUNDS[1]
    offset, late = residuals.sum(1) / (5 + (sigma / spread) ** 2), paths[:, 2] > 2.8
    assert 0.2 < np.average(late, weights=weights) < 0.45
    assert np.average(np.abs(paths[:, 2] - 2.8) < 1, weights=weights) < 0.005

    def features(late, offset):
        return np.c_[late, offset * late, offset * ~late]

    estimates = [features(e.draws[:, 2].numpy() > 2.8, e.signal.emission.offset.draws.numpy()).mean(0) for e in found]
    assert scores(estimates, features(late, offset), weights).max() < LIMIT
    assert evidence_score(found, weights) < LIMIT


@pytest.mark.parametrize(
    ("truth", "sigma"), [(0.23, 0.5), (0.23, 0.01), (-2.6, 0.3), (0.4, 5.0)], ids=["plain", "narrow", "outside", "wide"]
)
def test_a_continuous_unknown_has_its_conjugate_posterior(truth, sigma):
    """Under a flat profile the values speak of the offset alone."""
    values, spread = np.random.default_rng(0).normal(truth, sigma, 6), 1.0
    channels = (
        geared.Offset(POSITIONS, values, sigma, spread, [-1, -0.5, 0, 0.5, 1]),
        sagpr.AnchorEmission([0], [1], 0.1),
    )
    signal = sagpr.Signal("any", geared.Gears(), sagpr.ProductEmission(*channels))
    found = sagpr.align(signal, sagpr.TableProfile(tiny.BOUNDS, 0, 1), sagpr.SamplerSettings(draws=1000))
    offset, variance = found.signal.emission.channels()[0].offset, 1 / (6 / sigma**2 + 1 / spread**2)
    mean = variance * values.sum() / sigma**2
    evidence = scipy.stats.multivariate_normal(cov=sigma**2 * np.eye(6) + spread**2).logpdf(values) - np.log(WIDTH)
    assert offset.draws.mean().item() == pytest.approx(mean, abs=4 * (variance / 1000) ** 0.5)
    assert offset.draws.var().item() == pytest.approx(variance, rel=4 * (2 / 1000) ** 0.5)
    # Three points √3 σ apart hold 98% of a Gaussian's mass, and the lattice's cells cost as much again.
    assert found.log_evidence == pytest.approx(evidence, abs=0.04)


@settings(max_examples=20)
@given(
    st.lists(st.floats(-6, -0.6).map(lambda power: 10**power), max_size=10),
    st.floats(-4, 0),
    st.sampled_from(["plain", "restart", "leap"]),
    st.integers(0, 2**31),
)
def test_every_draw_is_a_possible_path_and_lies_on_no_lattice(gaps, log_half_width, kind, seed):
    rng, positions, half_width = np.random.default_rng(seed), np.cumsum([0, *gaps]), 10**log_half_width
    step = [rng.integers(len(gaps))] if gaps else []
    transition = geared.Gears(step * (kind == "restart"), [(at, 0.3, 0.1) for at in step * (kind == "leap")])
    path = 1 + positions + sum(0.3 * (np.arange(len(positions)) > at) for at in step * (kind == "leap"))
    anchored = rng.integers(len(positions), size=2)
    channels = (
        geared.Offset(rng.choice(positions, 8), rng.normal(1, 2, 8), 1.0, 1.0, [-1, 0, 1]),
        sagpr.AnchorEmission(positions[anchored], path[anchored], half_width, "uniform"),
    )
    signal = sagpr.Signal("any", transition, sagpr.ProductEmission(*channels), positions)
    draws = sagpr.align(signal, tiny.PROFILE, sagpr.SamplerSettings(draws=40, sweeps=seed % 2), seed).draws.numpy()
    assert ((draws >= tiny.BOUNDS[0]) & (draws <= tiny.BOUNDS[1])).all()
    assert (np.diff(draws) > 0).all()
    assert (np.abs(draws[:, anchored] - path[anchored]) <= half_width).all()
    assert all(len(np.unique(column)) == len(draws) for column in draws.T)


@pytest.mark.parametrize("kind", ["gaussian", "uniform"])
def test_two_sharp_anchors_are_met_though_no_one_rate_on_the_grid_joins_them(kind):
    """The nearest rates are 0.67 and 1.11, so a path has to jump between the anchors."""
    anchors = sagpr.AnchorEmission([0.0, 0.1], [1.0, 1.09], 2e-4, kind)
    found = sagpr.align(sagpr.Signal("any", geared.Gears(), anchors), tiny.PROFILE, sagpr.SamplerSettings(draws=200))
    errors = (found.draws.numpy() - [1.0, 1.09]) / 2e-4
    law = scipy.stats.norm() if kind == "gaussian" else scipy.stats.uniform(-1, 2)
    assert (scipy.stats.kstest(errors, law.cdf).pvalue > 1e-3).all()


def test_between_two_sharp_anchors_a_dispersed_path_is_a_gamma_bridge(monkeypatch):
    """With one rate, the share of the gain that a path has made follows a beta distribution."""
    monkeypatch.setattr(geared, "JUMPS", geared.JUMPS * 1e-3)
    anchors, transition = sagpr.AnchorEmission([0.0, 1.0], [1.0, 2.0], 1e-3), geared.Gears(layer=0.02)
    transition.levels, transition.deviations = (each * 1e-6 for each in (transition.levels, transition.deviations))
    shares = [each.draws[:, 1].numpy() - 1 for each in runs(sagpr.Signal("any", transition, anchors, [0, 0.3, 1]))]
    law = scipy.stats.beta(0.3 / 0.02, 0.7 / 0.02)
    assert np.mean(shares) == pytest.approx(law.mean(), abs=LIMIT * scipy.stats.sem(np.mean(shares, 1)))
    # A path is straight within a step, which loses up to a quarter of that step's variance.
    assert 0.9 * law.std() < np.std(shares) < 1.05 * law.std()


def test_limits_that_no_rate_can_meet_are_located():
    anchors = sagpr.AnchorEmission([0.3, 1.4], [1.0, 5.0], 0.1, "uniform")
    with pytest.raises(sagpr.ImpossibleAlignmentError, match=r"0\.3 and 1\.4"):
        sagpr.align(sagpr.Signal("any", geared.Gears(), anchors, POSITIONS), tiny.PROFILE)


def test_an_unknown_is_refused_without_a_hidden_rate():
    channel = geared.Offset(POSITIONS, torch.ones(6), 1.0, 1.0, [-1, 0, 1])
    with pytest.raises(ValueError, match="needs a HiddenRateTransition"):
        sagpr.align(sagpr.Signal("any", tiny.transition(False), channel), tiny.PROFILE)


@pytest.mark.parametrize("kind", [{}, {"leaps": [(1, 0.6, 0.3)]}, {"layer": 0.05}], ids=["plain", "leap", "dispersed"])
def test_one_steps_marginal_density_has_the_moments_of_the_jump_process(kind, monkeypatch):
    monkeypatch.setattr(geared, "LEVEL_JUMPS", np.zeros((2, 2)))
    positions, transition = np.array([0.0, 0.4, 2.5]), geared.Gears(**kind)
    pace, paths = geared.simulate(positions, SIMULATIONS, np.random.default_rng(0), **kind)
    transition.pace.value = torch.tensor(geared.PACES[1], dtype=torch.float64)
    simulated, grid = np.diff(paths[pace == geared.PACES[1]]), np.linspace(-1, 15, 32_001)[:, None]
    steps, current = sagpr.Steps.between(torch.from_numpy(positions)), torch.from_numpy(grid)
    mass = transition.log_prob(torch.zeros(2), current, steps).exp().numpy() * (grid[1] - grid[0])
    np.testing.assert_allclose(mass.sum(0), 1, atol=1e-4)
    for power in (1, 2):
        off = (mass * grid**power).sum(0) - (simulated**power).mean(0)
        assert (np.abs(off) < 4 * scipy.stats.sem(simulated**power)).all()


def test_the_first_pass_leaves_room_between_sharp_anchors_at_neighbouring_positions():
    """A window that is interpolated between them would hold the paths to a line, and take many passes to grow."""
    anchors = sagpr.AnchorEmission([0.0, 1.0, 2.0], [1.0, 2.0, 3.0], 1e-4, "uniform")
    found = sagpr.align(sagpr.Signal("any", geared.Gears(layer=0.02), anchors), tiny.PROFILE)
    assert found.converged
    assert found.iterations <= 4
