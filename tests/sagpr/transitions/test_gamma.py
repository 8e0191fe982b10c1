import numpy as np
import pytest
import scipy.stats
import torch

import sagpr

STEPS = sagpr.Steps.between(torch.arange(401, dtype=torch.float64))


def learn(increments, start, iterations):
    transition = sagpr.GammaTransition(start)
    paths = torch.nn.functional.pad(torch.tensor(increments).cumsum(1), (1, 0))
    for _ in range(iterations):
        transition.m_step(paths, STEPS)
    return transition


def test_the_rate_and_the_shape_are_recovered():
    law = scipy.stats.gamma(6.0, scale=1 / 6.0)
    relative = law.ppf(np.random.default_rng(0).uniform(*law.cdf([0.1, 3.0]), (20, 400)))
    transition = learn(0.7 * relative, 0.5, 4)
    assert transition.rate.item() == pytest.approx(0.7, rel=4 / (6 * relative.size) ** 0.5)
    # The prior counts as 10 steps against 400, and raises the shape by that share.
    assert transition.shape.item() == pytest.approx(6 * 410 / 400, rel=4 * (2 / relative.size) ** 0.5)


def test_steps_at_the_bounds_do_not_drag_the_rate_away():
    relative = np.random.default_rng(0).exponential(1.0, (5, 400)).clip(0.1, 3.0)
    assert learn(relative, 0.7, 20).rate.item() == pytest.approx(relative.mean(), rel=0.25)
