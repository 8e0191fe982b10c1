"""Observations with correlated residuals, on each smoother that takes them, against dense sums."""

import functools

import numpy as np
import pytest
import scipy.stats
import tiny
import torch
from hypothesis import given
from hypothesis import strategies as st

import sagpr
from sagpr.emissions.autoregressive import AR1Terms, AutoregressiveEmission
from sagpr.inference import windows
from sagpr.inference.banded import ffbs as banded
from sagpr.inference.posterior import sample_posterior

POSITIONS, VALUES = np.array([0.0, 0.5, 0.65, 1.6]), np.array([1.1, 0.9, 0.2, 0.6])
CARRIED, LEVEL = 0.7, 1e-3
SETTINGS = {
    "bands": sagpr.SamplerSettings(spacing=0.01),
    "bands and sweeps": sagpr.SamplerSettings(spacing=0.01, sweeps=20),
    "particles": sagpr.SamplerSettings(smoother="particle", sweeps=20),
}


class Lasting(AutoregressiveEmission):
    def __init__(self, positions, values):
        super().__init__(positions, values, 3.0, 3.0, learn_shift=False, learn_scale=False)

    def ar1_terms(self, rows, latent, width, profile, conditional):
        mean, variance = profile.moments(latent)
        return AR1Terms(self.values[rows] - mean, torch.full_like(mean, CARRIED * conditional), variance)

    def log_jacobian(self, profile):
        return torch.zeros_like(self.values)


def signal(positions=POSITIONS, values=VALUES):
    return sagpr.Signal("tiny", tiny.transition(False), Lasting(positions, values))


@functools.cache
def exact(carried, cells=600):
    """The tops of the cells, each position's distribution function there, and the log evidence."""
    width = np.ptp(tiny.BOUNDS) / cells
    z = tiny.BOUNDS[0] + width * (np.arange(cells) + 0.5)
    residuals, sigma = VALUES[:, None] - np.interp(z, tiny.KNOTS, tiny.MEAN), np.interp(z, tiny.KNOTS, tiny.SIGMA)
    operands, cuts = [scipy.stats.t.pdf(residuals[0], 6, 0, sigma) / cells, [0]], tiny.CUTS[::3]
    for step, gap in enumerate(np.diff(POSITIONS)):
        low, high = (tiny.LAW.cdf(((z - z[:, None] + side * width / 2) / gap).clip(*cuts)) for side in (-1, 1))
        link = scipy.stats.t.pdf(residuals[step + 1], 6, carried * residuals[step][:, None], sigma)
        operands += [(high - low) / np.ptp(tiny.LAW.cdf(cuts)) * link, [step, step + 1]]
    sums = np.array([np.einsum(*operands, [site], optimize="greedy") for site in range(len(VALUES))]).cumsum(1)
    return z + width / 2, sums / sums[:, -1:], np.log(sums[0, -1])


def p_value(paths, carried):
    tops, functions, _ = exact(carried)
    laws = [functools.partial(np.interp, xp=tops, fp=function) for function in functions]
    return len(laws) * min(scipy.stats.kstest(*pair).pvalue for pair in zip(paths.T.numpy(), laws, strict=True))


@pytest.mark.parametrize("name", SETTINGS)
def test_draws_and_evidence_match_enumeration(name):
    runs = [sample_posterior(signal(), tiny.PROFILE, SETTINGS[name], 500, tiny.generator(seed)) for seed in range(5)]
    paths, evidence = torch.cat([run.paths for run in runs]), [run.log_evidence for run in runs]
    assert p_value(paths, CARRIED) > LEVEL
    assert p_value(paths, 0.0) < LEVEL, "the check cannot tell linked residuals from independent ones"
    # The cells of a lattice blur the model by about a hundredth.
    assert np.mean(evidence) == pytest.approx(exact(CARRIED)[2], abs=0.02 + 4 * scipy.stats.sem(evidence))


def test_chunks_change_nothing(monkeypatch):
    positions = np.linspace(0, 4, 30)
    own = signal(positions, tiny.simulate(positions, False, 1.0, np.random.default_rng(0))[1])

    def evidence():
        return banded.sample_banded(own, tiny.PROFILE, windows.feasible(own, tiny.PROFILE), 0.03, 5, tiny.generator())

    whole = evidence()[1]
    monkeypatch.setattr(banded, "_CHUNK_NUMBERS", 1)
    assert evidence()[1] == pytest.approx(whole, abs=1e-9)


@given(st.lists(st.tuples(st.floats(1e-4, 0.5), st.floats(-50, 50)), min_size=2, max_size=9), st.integers(0, 99))
def test_paths_rise_within_the_bounds_whatever_the_gaps_and_values(rows, seed):
    gaps, values = np.transpose(rows)
    sample = sample_posterior(
        signal(gaps.cumsum(), values), tiny.PROFILE, sagpr.SamplerSettings(), 20, tiny.generator(seed)
    )
    assert np.isfinite(sample.log_evidence)
    assert (sample.paths.diff().numpy() >= tiny.CUTS[0] * gaps[1:]).all()
    assert tiny.BOUNDS[0] <= sample.paths.min() <= sample.paths.max() <= tiny.BOUNDS[1]
