import numpy as np
import pytest
import scipy.linalg
import scipy.stats
import tiny
import torch

import sagpr
from sagpr.inference.diagnostics import mode_separation, quantile_error
from sagpr.profiles.noise import NoiseRegression
from sagpr.transitions.jump import JumpTransition


def test_em_finds_the_shift_scale_and_rate():
    positions = np.linspace(0, 2.5, 400)
    path, values = tiny.simulate(positions, False, 2.0, np.random.default_rng(2))
    transition = sagpr.GammaTransition(1.5, 3.0, (0.2, 4.0), max_shape=None)
    signal = sagpr.Signal("any", transition, sagpr.StudentEmission(positions, 0.4 + 1.2 * values, shift=0.2))
    fitted = sagpr.align(signal, tiny.PROFILE, sagpr.SamplerSettings(draws=100, max_iterations=30))
    # Four standard errors: 400 values with a noise of 0.45 about a curve that varies by 0.8, and 400 steps of 55%.
    assert fitted.converged
    assert fitted.signal.emission.scale.item() == pytest.approx(1.2, abs=0.12)
    assert fitted.signal.emission.shift.item() == pytest.approx(0.4, abs=0.14)
    assert fitted.signal.transition.rate.item() == pytest.approx(2.0, rel=0.12)
    assert np.abs(fitted.quantile(0.5).numpy() - path).mean() < 0.1
    assert signal.emission.shift.item() == 0.2


def test_the_adaptive_rate_is_the_gaussian_weighted_geometric_mean():
    rng = np.random.default_rng(0)
    gaps = rng.uniform(0.1, 1, 200)
    rates = np.exp(np.sin(np.arange(200) / 20) + rng.normal(0, 0.3, (5, 200)))
    paths = np.c_[np.zeros(5), np.cumsum(rates * gaps, 1)]
    middles = (paths[:, 1:] + paths[:, :-1]).mean(0) / 2
    weights = scipy.stats.norm.pdf(middles[:, None], middles, 7)
    transition = sagpr.RegimeTransition(1.0, tiny.law, tiny.CUTS, tiny.MATRIX, rate_mode="adaptive", bandwidth=7)
    transition.m_step(torch.tensor(paths), sagpr.Steps.between(torch.tensor(np.r_[0, gaps.cumsum()])))
    np.testing.assert_allclose(transition.rate, np.exp(weights @ np.log(rates).mean(0) / weights.sum(1)), rtol=0.01)


def test_classes_switch_as_the_matrix_exponential_does_to_third_order():
    transition = JumpTransition(4.0, tiny.law, tiny.CUTS, jump_length=0.6, rate_power=0.5)
    mass = np.diff(tiny.LAW.cdf(tiny.CUTS)) / np.ptp(tiny.LAW.cdf(tiny.CUTS))
    switch = transition.log_switch(sagpr.Steps.between(torch.tensor([0, 0.1, 0.4], dtype=torch.float64))).exp()
    np.testing.assert_allclose(switch[0], [mass] * 3)
    np.testing.assert_allclose(switch[1], scipy.linalg.expm((mass - np.eye(3)) / 0.3 * 0.2), atol=0.015)


def test_the_noise_regression_equals_its_dense_twin():
    rng = np.random.default_rng(0)
    grid, latent, squares = np.linspace(0, 10, 201), rng.beta(2, 4, 600) * 10, rng.exponential(size=600)
    regression = NoiseRegression(torch.tensor(grid), torch.tensor(latent))
    bins = regression.bins(torch.tensor(latent)[None])
    reach = np.ceil(np.sort(np.abs(grid[:, None] - latent))[:, 29] * 6**0.5 / 0.05).clip(2, 201)
    weights = (1 - np.abs(np.arange(201)[:, None] - bins.numpy()) / reach[:, None]).clip(min=0)
    expected = (weights @ squares + 0.01 * squares.mean()) / (weights.sum(1) + 0.01)
    np.testing.assert_allclose(regression(bins, torch.tensor(squares)[None], bins >= 0)[0], expected, rtol=1e-9)


def test_the_profile_learns_uneven_noise_and_ignores_outliers():
    rng = np.random.default_rng(0)
    latent = rng.uniform(0, 4, 3000)
    sigma = np.where(latent < 2, 0.05, 0.2)
    values = np.sin(latent) + sigma * (rng.normal(size=3000) + 8 * (np.arange(3000) % 50 == 0))
    profile, generator = sagpr.GaussianProcessProfile(tiny.PROFILE), tiny.generator()
    for _ in range(5):
        profile.m_step(torch.tensor(latent).expand(10, -1), torch.tensor(values), generator, sagpr.Workers())
    for low, noise in ((0.3, 0.05), (2.7, 0.2)):
        points = torch.linspace(low, low + 1, 50, dtype=torch.float64)
        mean, variance = profile.moments(points)
        assert abs((mean - points.sin()).mean()) < 4 * noise / 750**0.5
        # Setting the likely outliers aside trims the Gaussian's tails too, by up to a tenth.
        assert 0.85 < variance.sqrt().mean() / noise < 1.1
    beyond = torch.tensor([5.0], dtype=torch.float64)
    torch.testing.assert_close(profile.moments(beyond), tiny.PROFILE.moments(beyond), atol=1e-3, rtol=0)


def test_outlier_probability_follows_the_papers_formula():
    residuals, pdf = np.linspace(-6, 6, 13), scipy.stats.norm.pdf
    outlying = 0.05 * (pdf(residuals - 3) + pdf(residuals + 3)) / 2
    np.testing.assert_allclose(
        sagpr.outlier_probability(torch.tensor(residuals)), outlying / (outlying + 0.95 * pdf(residuals))
    )


def test_quantile_errors_match_the_spread_of_repeats():
    draws = torch.tensor(np.random.default_rng(0).gamma(3, size=(1000, 800)))
    spread = np.quantile(draws, [0.5, 0.975], axis=0).std(1)
    np.testing.assert_allclose(quantile_error(draws, (0.5, 0.975)).mean(1), spread, rtol=4 / np.sqrt(2 * 800))


def test_two_modes_are_told_from_one_skewed_one():
    rng = np.random.default_rng(0)
    two = rng.normal(size=(1000, 50)) + 10 * (rng.uniform(size=(1000, 50)) < 0.25)
    assert (mode_separation(torch.tensor(two)) - 10).abs().max() < 2.5
    assert not mode_separation(torch.tensor(rng.lognormal(size=(1000, 500)))).any()


def test_a_constant_rate_does_not_run_away_from_steps_at_a_bound():
    increments = torch.tensor(np.where(np.arange(60) % 3, 1.0, 3.99)).repeat(4, 1)
    paths, steps = (
        torch.nn.functional.pad(increments.cumsum(1), (1, 0)),
        sagpr.Steps.between(torch.arange(61.0).double()),
    )
    transition = sagpr.RegimeTransition(0.3, tiny.law, tiny.CUTS, tiny.MATRIX)
    for _ in range(6):
        transition.m_step(paths, steps)
    assert 1 <= transition.rate.item() <= 4
