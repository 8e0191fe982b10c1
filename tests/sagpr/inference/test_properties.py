import numpy as np
import pytest
import tiny
import torch
from hypothesis import given
from hypothesis import strategies as st

import sagpr
from sagpr.inference.posterior import sample_posterior
from sagpr.transitions.jump import JumpTransition

GAPS = st.lists(st.floats(-6, -0.5).map(lambda power: 10**power), min_size=0, max_size=12)
TRANSITIONS = st.sampled_from(
    [
        lambda: tiny.transition(False),
        lambda: tiny.transition(True),
        lambda: JumpTransition(1.0, tiny.law, tiny.CUTS, 0.5),
    ]
)


@given(GAPS, TRANSITIONS, st.floats(-4, 0), st.integers(0, 2**31), st.integers(0, 2))
def test_every_draw_is_a_possible_path(gaps, transition, log_half_width, seed, sweeps):
    rng = np.random.default_rng(seed)
    positions = np.cumsum([0, *gaps])
    anchored, half_width = rng.choice(positions, 2), 10**log_half_width
    observed = rng.choice(positions, 8)
    channels = (
        sagpr.StudentEmission(observed, rng.normal(1, 2, 8)),
        sagpr.AnchorEmission(anchored, 1 + anchored, half_width, "uniform"),
    )
    signal = sagpr.Signal("any", transition(), sagpr.ProductEmission(*channels), positions)
    paths = sample_posterior(signal, tiny.PROFILE, sagpr.SamplerSettings(sweeps=sweeps), 40, tiny.generator(seed)).paths
    assert signal.log_likelihood(paths, slice(None), tiny.PROFILE).isfinite().all()
    assert signal.transition.log_prob(paths[:, :-1], paths[:, 1:], signal.steps).isfinite().all()
    assert tiny.BOUNDS[0] <= paths.min() <= paths.max() <= tiny.BOUNDS[1]


@pytest.mark.parametrize("second", [0.5, 5.5], ids=["too near", "too far"])
def test_conflicting_limits_are_located(second):
    anchors = sagpr.AnchorEmission([0.2, 0.9], [1.0, second], 0.1, "uniform")
    signal = sagpr.Signal("any", tiny.transition(True), anchors, np.linspace(0, 1, 7))
    with pytest.raises(sagpr.ImpossibleAlignmentError, match=r"0\.2 and 0\.9"):
        sagpr.align(signal, tiny.PROFILE)


def test_a_window_that_misses_the_posterior_is_widened():
    signal = tiny.signal(np.array([0.0, 0.5, 1.0]), np.array([2.2, 2.4, 1.6]), True)
    free = sample_posterior(signal, tiny.PROFILE, sagpr.SamplerSettings(), 2000, tiny.generator()).paths
    signal.search = torch.stack([free.mean(0) - 0.9, free.mean(0) - 0.3])
    found = sample_posterior(signal, tiny.PROFILE, sagpr.SamplerSettings(), 2000, tiny.generator(1)).paths
    assert ((found.mean(0) - free.mean(0)).abs() < 4 * free.std(0) * (2 / 2000) ** 0.5).all()


def test_a_late_hard_limit_keeps_a_path_that_the_forward_pass_disliked():
    positions = np.linspace(0, 1, 40)
    emission = sagpr.ProductEmission(
        sagpr.StudentEmission(positions, np.interp(0.2 + positions, tiny.KNOTS, tiny.MEAN)),
        sagpr.AnchorEmission([1.0], [5.5], [0.05], "uniform"),
    )
    sample = sample_posterior(
        sagpr.Signal("any", tiny.transition(True), emission),
        tiny.PROFILE,
        sagpr.SamplerSettings(),
        50,
        tiny.generator(),
    )
    assert (sample.paths[:, -1] - 5.5).abs().max() <= 0.05
