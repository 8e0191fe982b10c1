import contextlib

import numpy as np
import pytest
import scipy.stats
import torch
from hypothesis import given
from hypothesis import strategies as st

from sagpr import TableProfile
from sagpr.emissions.multiscale.emission import STUDENT_DOF, MultiscaleEmission
from sagpr.emissions.multiscale.mixture import Hypothesis, MatchMixture, MatchPrior
from sagpr.emissions.multiscale.monotone import MonotoneTransform
from sagpr.numerics import compiled
from sagpr.numerics.tensors import normal, seeded

AXIS = torch.linspace(0, 100, 1001, dtype=torch.float64)


def slow_and_fast(at):
    return (at / 9).sin(), (1.3 * at).sin() + 0.5 * (2.1 * at).cos()


PROFILE = TableProfile(AXIS, sum(slow_and_fast(AXIS)), 1.0)
TRUE = torch.linspace(10, 90, 300, dtype=torch.float64)
DRAWS = TRUE + 0.02 * normal(seeded(0), 20, 1)


def learned(values, known=(0.0, 100.0)):
    channel = MultiscaleEmission(torch.arange(300.0), values, known, 0.1)
    channel.choose_bands(DRAWS, PROFILE)
    channel.set_candidates(torch.full_like(channel.widths, 0.5)[None], [len(channel.widths)])
    channel.learn(DRAWS, PROFILE)
    channel.choice.value = channel.choice.grid[-1]
    return channel


def noisy(values):
    return values + 0.2 * normal(seeded(1), 300)


def test_the_likelihood_is_a_ratio_of_student_densities_in_each_band():
    channel, latent = learned(noisy(sum(slow_and_fast(TRUE)))), TRUE + 0.3
    rho, parts, bands = channel.coherence[0].numpy(), channel.bands.numpy(), channel.profile_bands(latent)[0].numpy()
    law = scipy.stats.t.logpdf
    ratios = law(parts, STUDENT_DOF, rho * bands, np.sqrt(1 - rho**2)) - law(parts, STUDENT_DOF)
    expected = (ratios * channel.dof.numpy()).sum(1)
    np.testing.assert_allclose(channel.log_prob(channel.values, latent, PROFILE), expected, atol=1e-9)


def test_values_say_nothing_where_the_profile_has_no_data():
    channel = learned(noisy(sum(slow_and_fast(TRUE))), known=(0.0, 50.0))
    gains = channel.log_prob(channel.values, TRUE, PROFILE)
    assert gains[TRUE > 51].abs().max() < 1e-12
    assert gains[TRUE < 50].sum() > 10


def test_a_drifting_offset_is_learned_as_no_coherence_in_the_slow_bands():
    slow, fast = slow_and_fast(TRUE)
    shared, drifting = (learned(noisy(fast + each)).coherence[0] for each in (slow, 2 * (TRUE / 9).cos()))
    assert shared[1] > 0.85 > 0.6 > drifting[1]
    assert drifting[-2] > 0.85


def test_errors_that_neighbours_share_count_for_less():
    white = normal(seeded(2), 340)
    smooth = white.unfold(0, 41, 1).sum(1) / 41**0.5
    apart, together = (learned(sum(slow_and_fast(TRUE)) + each).dof.sum() for each in (white[:300], smooth))
    assert together < 0.9 * apart


@pytest.mark.parametrize("bend", [torch.exp, lambda values: 1e6 * values - 3e7])
def test_any_increasing_function_of_the_values_is_straightened(bend):
    straight = sum(slow_and_fast(TRUE))
    assert np.corrcoef(learned(bend(straight)).transform.values(), straight)[0, 1] > 0.98


@given(st.lists(st.integers(-20, 20), min_size=8, max_size=60, unique=True), st.integers(0, 99))
def test_the_relation_never_falls_whatever_it_is_fitted_to(values, seed):
    values, generator = torch.tensor(sorted(values), dtype=torch.float64) ** 3, seeded(seed)
    relation, count = MonotoneTransform(values), len(values)
    wanted = normal(generator, count, 2)
    relation.fit(normal(generator, 2, count, count), wanted, torch.ones_like(wanted), wanted.new_tensor([0.9, 0.5]))
    assert (relation.values().diff() >= 0).all()
    assert relation.values().std() == pytest.approx(1)


PRIOR = MatchPrior(following=0.8, redraws=1.0, power=0.5, optimism=3.0, decay=0.02, contrast=0.5)


def mixture():
    channels = [learned(noisy(sum(slow_and_fast(TRUE))), known=(0.0, 70.0)), learned(noisy(slow_and_fast(TRUE)[0]))]
    fixed = [each.keep_candidate(each.coherence[0], len(each.widths) - n) for n, each in enumerate(channels)]
    return fixed, MatchMixture([Hypothesis(fixed[0], 0.5, True, PRIOR.optimism), Hypothesis(fixed[1], 0.5)], PRIOR)


@pytest.mark.parametrize("loops", [contextlib.nullcontext, compiled.reference])
def test_on_each_segment_a_mixture_has_the_tempered_ratio_of_its_state(loops):
    (first, second), mixed = mixture()
    latent, width = (TRUE + 0.3)[None], torch.tensor(0.7, dtype=torch.float64)
    own = [PRIOR.power * each.cell_log_prob(each.values, latent, width, PROFILE)[0] for each in (first, second)]
    mixed.state.value = (torch.arange(12.0) % 3)[None]
    expected = torch.stack([0 * own[0], own[0] - PRIOR.optimism / 300, own[1]])[torch.arange(300) // 25 % 3, range(300)]
    with loops():
        found = mixed.cell_log_prob(mixed.values, latent, width, PROFILE)[0]
    # The mixture tabulates the profile again on a grid of its own, which blurs the edge of its data.
    away = (latent[0] - 70).abs() > 0.2
    np.testing.assert_allclose(found[away], expected[away], atol=2e-3)


def test_a_mixture_on_a_shifted_axis_gives_the_same_ratios_at_the_shifted_values():
    _, mixed = mixture()
    mixed.state.value, knots = torch.tensor(2.0), torch.tensor([0.0, 100.0], dtype=torch.float64)
    before = mixed.log_prob(mixed.values, TRUE, PROFILE)
    mixed.shift_axis(knots, 1 + knots / 50, TableProfile(1 + 1.02 * AXIS, PROFILE.mean, 1.0))
    np.testing.assert_allclose(mixed.log_prob(mixed.values, 1 + 1.02 * TRUE, PROFILE), before, atol=2e-3)
