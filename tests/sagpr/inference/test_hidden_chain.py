"""One pass over a lattice so small that every path on it can be listed."""

import contextlib
import itertools

import geared
import numpy as np
import pytest
import scipy.linalg
import scipy.stats
import tiny
import torch

import sagpr
from sagpr.inference.rate_hmm import ffbs as chain
from sagpr.inference.rate_hmm.candidates import Candidates
from sagpr.inference.rate_hmm.grid import StateGrid
from sagpr.inference.rate_hmm.increments import Increments
from sagpr.inference.rate_hmm.likelihoods import GridLikelihood
from sagpr.inference.rate_hmm.moves import GridTransition
from sagpr.numerics import compiled
from sagpr.unknown import unknowns_of

AT, VALUES, WEIGHTS = np.array([0.0, 0.5, 0.8, 1.5]), np.array([0.9, 1.4, 1.0, 0.5]), np.array([1, 0.5, 1, 0.8])
OFFSETS, SIGMA, SPREAD = (-0.1, 0.3), 0.4, 0.3
ORIGIN, UNIT, LEAP = 0.1, 0.3, (1, 0.5, 0.3)
PHASES = torch.tensor([[0.1, 0.6, 0.9], [0.4, 0.2, 0.7]], dtype=torch.float64)
STATES = list(itertools.product(range(2), range(3)))
CASES = {
    "even": {},
    "coarser, then finer": {"power": [0, 1, 1, 0], "cells": [[0, 0, 1, 4], [2, 2, 3, 7]]},
    "by two sizes": {"power": [1, -1, 1, 0], "cells": [[0, 3, 1, 4], [1, 7, 2, 7]]},
    "a limit within a cell": {"ceiling": 1.1},
    "a restart": {"restarts": [2]},
    "a leap": {"leaps": [LEAP]},
    "a leap into finer cells": {"leaps": [LEAP], "power": [0, 1, 0, 0], "cells": [[0, 0, 2, 4], [2, 2, 5, 7]]},
    "dispersed": {"dispersed": [1, 0, 1]},
    "dispersed into other sizes": {
        "dispersed": [1, 1, 1],
        "power": [0, 1, 1, 0],
        "cells": [[0, 0, 1, 4], [2, 2, 3, 7]],
    },
}


def lattice(
    power=(0, 0, 0, 0), cells=((0, 1, 2, 4), (2, 4, 5, 7)), ceiling=np.inf, restarts=(), leaps=(), dispersed=(0, 0, 0)
):
    channel = geared.Offset(AT, VALUES, SIGMA, SPREAD, OFFSETS, continuous=False)
    channel.weights = torch.from_numpy(WEIGHTS)
    signal = sagpr.Signal("tiny", geared.Gears(restarts, leaps, layer=0.25), channel)
    limits = torch.tensor([[-np.inf] * 4, [np.inf, ceiling, np.inf, np.inf]], dtype=torch.float64)
    grid = ORIGIN, UNIT, torch.tensor(power), torch.tensor(cells), limits, slice(0, 2), torch.tensor(dispersed).bool()
    layout = StateGrid(signal.positions, torch.arange(4), torch.ones(4, dtype=torch.bool), *grid)
    candidates = Candidates.grid(unknowns_of(signal), signal.positions)
    return signal, layout, candidates, GridTransition(signal.transition, layout, candidates, PHASES)


def step_table(layout, moves, kind, step, sources, targets):
    """The probability of each (cell, level, deviation) at the next node, from each at this one."""
    before, after = layout.spacing[step : step + 2].tolist()
    levels = moves.level_moves[at, kind].numpy() if (at := moves.level_move_at[step]) >= 0 else np.eye(2)
    switch, shifts = moves.switches[moves.switch_at[step], kind].numpy(), moves.shifts[step].numpy()
    (cell, level, deviation), (new_cell, new_level, new_deviation) = sources.T[:, :, None], targets.T
    if step in moves.leaps:
        law = scipy.stats.gamma((LEAP[1] / LEAP[2]) ** 2, (cell + 0.5) * before, LEAP[2] ** 2 / LEAP[1])
        lands = law.cdf((new_cell + 1) * after) - law.cdf(new_cell * after)
    else:
        coarse = max(before, after)
        crossed = (new_cell + 0.5) * after // coarse - (cell + 0.5) * before // coarse
        lands = crossed == shifts[new_level, new_deviation]
        if layout.dispersed[step]:
            laws = moves.increments.law[layout.dispersed[:step].sum(), new_level, new_deviation]
            lands = moves.increments.probability(laws, torch.from_numpy(crossed).long()).numpy()
        lands = lands * after / coarse
    return levels[new_level, level] * switch[new_level, new_deviation, deviation] * lands


def every_path(layout, moves):
    """The joint probability of the observations, the candidate and the state at each node: [4, K0, K1, K2, K3]."""
    states = [
        np.array([(c, *s) for c in range(low, high + 1) for s in STATES]) for low, high in layout.cells.T.tolist()
    ]
    joint = []
    for (kind, pace), offset in itertools.product(enumerate(geared.PACES), OFFSETS):
        mass = pace / sum(geared.PACES) * scipy.stats.norm(0, SPREAD).pdf(offset) / len(OFFSETS)
        mass *= layout.spacing[0].item() * (geared.FIRST[:, None] * geared.stationary())[*states[0].T[1:]]
        for node, size in enumerate(layout.spacing.tolist()):
            if node:
                mass = mass[..., None] * step_table(layout, moves, kind, node - 1, *states[node - 1 : node + 1])
            low, high = np.minimum(ORIGIN + size * (states[node][:, 0] + [[0], [1]]), layout.limits[1, node].item())
            mean = np.interp((low + high) / 2, tiny.KNOTS, tiny.MEAN) + offset
            mass = mass * scipy.stats.norm(mean, SIGMA).pdf(VALUES[node]) ** WEIGHTS[node] * (high - low) / size
        joint.append(mass)
    return np.array(joint)


@pytest.fixture(params=[contextlib.nullcontext, compiled.reference], ids=["compiled", "torch"])
def loops(request):
    with request.param():
        yield


@pytest.mark.usefixtures("loops")
@pytest.mark.parametrize("stored", [True, False], ids=["stored", "computed again"])
@pytest.mark.parametrize("case", CASES)
def test_the_evidence_and_the_draws_are_those_of_all_the_paths(case, stored, monkeypatch):
    if not stored:
        monkeypatch.setattr(chain, "_CHUNK", 2)
        monkeypatch.setattr(chain, "_STORED", 0)
    signal, layout, candidates, moves = lattice(**CASES[case])
    likelihoods = GridLikelihood(signal, [signal.emission], tiny.PROFILE, layout, candidates)
    found = chain.ForwardFilter(layout, moves, likelihoods, candidates.log_prior(signal))
    joint = every_path(layout, moves)
    np.testing.assert_allclose(found.log_joint.exp(), joint.sum((1, 2, 3, 4)), rtol=1e-7)

    # The first candidate is never drawn, so that the others' rows move when messages are computed again.
    each, drawn = 3000, torch.arange(1, 4)
    (first, place, levels, deviations), _ = found.draw(drawn.repeat(each), tiny.generator())
    places = ((place + (first - layout.cells[0])[:, None]) * 2 + levels) * 3 + deviations
    counts = np.zeros_like(joint[1:])
    np.add.at(counts, (drawn.repeat(each).numpy() - 1, *places.numpy()), 1)
    expected = each * joint[1:] / joint[1:].sum((1, 2, 3, 4), keepdims=True)
    assert not counts[expected == 0].any()
    common = expected >= 5
    assert common.sum() > 100
    pooled = [np.r_[table[common], table[~common].sum()] for table in (counts, expected)]
    assert scipy.stats.chisquare(*pooled).pvalue > 1e-3


def test_states_move_as_the_jump_process_does():
    *_, moves = lattice(restarts=[2])
    # A node stands for half of each step beside it. Distances are rounded by up to 2%.
    for (kind, pace), level in itertools.product(enumerate(geared.PACES), range(2)):
        exact = scipy.linalg.expm(0.4 * pace * geared.flow(geared.JUMPS[level]))
        np.testing.assert_allclose(moves.switches[moves.switch_at[1], kind, level].T, exact, rtol=0.02)
        afresh = moves.switches[moves.switch_at[2], kind, level].T
        np.testing.assert_allclose(afresh, np.tile(geared.stationary()[level], (3, 1)))
    np.testing.assert_allclose(
        moves.level_moves[moves.level_move_at[1], 0].T, scipy.linalg.expm(0.65 * geared.flow(geared.LEVEL_JUMPS))
    )
    np.testing.assert_allclose(moves.level_moves[moves.level_move_at[2], 0].T, [geared.RESTART] * 2)
    exact = AT[1:, None, None] * np.exp(geared.LEVELS[:, None] + geared.DEVIATIONS) / UNIT
    assert (np.abs(moves.shifts.cumsum(0).numpy() - exact) < 1).all()


@pytest.mark.parametrize("ratio", [0, 1e-3, 0.05, 0.3, 0.99, 1, 1.5, 40])
def test_the_cells_that_a_step_crosses_have_the_mean_and_the_dispersion_asked_for(ratio):
    means, counts = torch.tensor([0, 1, 2, 7, 50, 900]), torch.arange(-5, 3000)
    laws = Increments.of(means, torch.full((6,), ratio, dtype=torch.float64))
    mass = laws.probability(laws.law[:, None], counts)
    assert not mass[:, :5].any()
    assert (mass >= 0).all()
    np.testing.assert_allclose(mass.sum(1), 1)
    np.testing.assert_allclose(mass @ counts.double(), means, rtol=2e-3)
    # Ratios are rounded by up to 2%.
    np.testing.assert_allclose((mass * (counts - means[:, None]) ** 2).sum(1), ratio * means.double(), rtol=0.04)


def test_sums_over_thinned_candidates_are_unbiased():
    wanted = torch.linspace(0, 6, 20, dtype=torch.float64).softmax(0)
    candidates, generator = Candidates.grid([sagpr.Unknown(np.arange(20))], wanted), tiny.generator()
    picks = [candidates.subsample(wanted, 8, generator) for _ in range(400)]
    assert {len(some) for some in picks} == {8}
    sums = np.array([some.log_weight.exp() @ some.values[:, 0] ** 2 for some in picks])
    assert sums.mean() == pytest.approx(np.mean(np.arange(20) ** 2), abs=4 * scipy.stats.sem(sums))
