"""The default emission's residuals are AR(1) under every transition that can carry that, and else independent."""

import numpy as np
import peaky
import pytest
import scipy.optimize
import scipy.signal
import scipy.stats
import tiny
import torch

import sagpr
from sagpr.auto.model.emission import TransformedEmission
from sagpr.auto.model.table import AR1Table
from sagpr.auto.model.transform import AsinhTransform
from sagpr.auto.standard import ShiftScale

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
COUNT, CORRELATION, NOISE = 60, 0.8, 0.15
POSITIONS = np.linspace(0, 10, COUNT)


class Gears(sagpr.HiddenRateTransition):
    def __init__(self, rate):
        super().__init__(levels=[np.log(rate)], deviations=[-0.3, 0.0, 0.3])

    def deviation_jumps(self):
        return self.levels.new_ones(1, 3, 3) / 2


def with_regimes(rate):
    return sagpr.RegimeTransition(rate, tiny.law, tiny.CUTS, tiny.MATRIX)


def signal(number):
    """A warped curve plus an AR(1) residual."""
    innovations = np.random.default_rng(number).normal(0, NOISE * (1 - CORRELATION**2) ** 0.5, COUNT)
    curve = np.sin(1.3 * POSITIONS) + np.sin(2.9 * POSITIONS)
    return peaky.place(POSITIONS, number), curve + scipy.signal.lfilter([1], [1, -CORRELATION], innovations)


@pytest.mark.parametrize(("transition", "correlated"), [(with_regimes, True), (Gears, False)])
def test_the_choices_say_whether_the_residuals_are_correlated(transition, correlated):
    fit = peaky.align([signal(0), signal(1)], transition=transition)
    fit = fit.align([signal(2)], sagpr.SamplerSettings(draws=100, learning_draws=10), overlap="same")
    correlation = fit.choices.channels[""].correlation
    assert correlation > CORRELATION / 2 if correlated else correlation == 0
    assert [each.signal.emission.autoregressive for each in fit.alignments.values()] == [correlated] * 3
    # Matching points one to one would be off by up to half a step, and leaving them unwarped by up to four steps.
    assert max(peaky.miss(fit, source, 0) for source in (1, 2)) < 10 / COUNT


def test_an_emission_that_is_not_autoregressive_learns_from_independent_residuals():
    grid, (_, values) = torch.tensor(POSITIONS), signal(0)
    level = torch.sin(1.3 * grid) + torch.sin(2.9 * grid)
    table = AR1Table(grid, level, torch.full_like(grid, NOISE**2), AsinhTransform(), floor=1e-6)
    table.raw_correlation = grid.new_tensor([3.0, 1.0])
    emission = TransformedEmission(POSITIONS, values, np.zeros(COUNT), np.ones(COUNT), 1.0, ShiftScale())
    emission.autoregressive = False
    for _ in range(3):
        emission.m_step(grid[None], table)

    def loss(units):
        shift, scale = units
        return -scipy.stats.t.logpdf(values, 6, shift + scale * level.numpy(), scale * NOISE).sum()

    expected = scipy.optimize.minimize(loss, [0, 1]).x
    np.testing.assert_allclose([emission.shift.item(), emission.scale.item()], expected, atol=1e-3)
    assert emission.for_profile(grid[None]).gaps.isinf().all()


class Sine(sagpr.Profile):
    def moments(self, latent):
        return latent.sin(), torch.full_like(latent, NOISE**2)


class LogSine(Sine):
    """It is its own model of the residuals, which are those of the values' logarithms."""

    def _residual_model(self):
        return self

    def log_jacobian(self, values):
        return -values.log()

    def ar1_terms(self, values, errors, gaps, rows, latent, width):
        mean, variance = self.moments(latent)
        return values[rows].log() - mean, torch.zeros_like(mean), variance


@pytest.mark.parametrize("profile", [Sine, LogSine])
def test_the_default_emission_asks_any_profile_for_its_model_of_the_residuals(profile):
    values = np.exp(signal(0)[1])
    emission = TransformedEmission(POSITIONS, values, np.zeros(COUNT), np.ones(COUNT), 1.0, ShiftScale())
    found = emission.log_prob_of_rows(torch.arange(COUNT), torch.tensor(POSITIONS), None, profile((0, 10)))
    law = scipy.stats.t(6, np.sin(POSITIONS), NOISE)
    expected = law.logpdf(np.log(values)) - np.log(values) if profile is LogSine else law.logpdf(values)
    np.testing.assert_allclose(found.detach(), expected, atol=1e-6)
