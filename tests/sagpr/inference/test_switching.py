"""An unknown that switches along the signal, against a sum over every sequence of its states."""

import itertools

import geared
import numpy as np
import pytest
import scipy.stats
import tiny
import torch

import sagpr
from sagpr.inference.rate_hmm import ffbs
from sagpr.inference.rate_hmm.candidates import Candidates
from sagpr.inference.rate_hmm.grid import StateGrid
from sagpr.inference.rate_hmm.likelihoods import GridLikelihood
from sagpr.inference.rate_hmm.moves import GridTransition
from sagpr.inference.rate_hmm.switches import switches_on, values_by_segment
from sagpr.numerics.tensors import normal, seeded
from sagpr.unknown import SwitchingUnknown, unknowns_of

AT, VALUES = np.array([0.0, 0.5, 0.8, 1.2, 1.5]), np.array([0.9, 1.4, 1.0, 1.3, 0.5])
OFFSETS, PRIOR, BREAKS, REDRAW = np.array([-0.3, 0.1, 0.5]), np.array([0.2, 0.5, 0.3]), [0.3, 1.0], 0.4
SEGMENT = np.searchsorted(BREAKS, AT)


class Switching(sagpr.Emission):
    def __init__(self):
        super().__init__(AT, np.c_[VALUES, AT])
        self.state = SwitchingUnknown(PRIOR, BREAKS, REDRAW)

    def log_prob(self, values, latent, profile):
        offset = torch.from_numpy(OFFSETS)[self.state.at(values[:, 1].contiguous())]
        return geared.log_normal(values[:, 0] - profile.moments(latent)[0] - offset, 0.4)

    def log_prior(self):
        return self.state.log_prior()


def filtered(channel, prune=False):
    signal = sagpr.Signal("tiny", geared.Gears((), ()), channel)
    limits = torch.tensor([[-np.inf] * 5, [np.inf] * 5], dtype=torch.float64)
    cells, nowhere = torch.tensor([[0, 1, 2, 3, 4], [2, 4, 5, 7, 8]]), torch.zeros(5, dtype=torch.long)
    layout = 0.1, 0.3, nowhere, cells, limits, slice(0, 2), nowhere[1:].bool()
    grid = StateGrid(signal.positions, torch.arange(5), torch.ones(5, dtype=torch.bool), *layout)
    candidates = Candidates.grid(unknowns_of(signal), signal.positions)
    moves = GridTransition(signal.transition, grid, candidates, torch.full((2, 3), 0.4, dtype=torch.float64))
    likelihoods = GridLikelihood(signal, [channel], tiny.PROFILE, grid, candidates)
    switches = switches_on(grid, candidates)
    return candidates, ffbs.ForwardFilter(grid, moves, likelihoods, candidates.log_prior(signal), prune, switches)


def every_sequence():
    """The joint probability of the observations and each sequence of states [3, 3, 3], with no switching unknown."""
    step = (1 - REDRAW) * np.eye(3) + REDRAW * PRIOR
    joint = PRIOR[:, None, None] * step[:, :, None] * step
    for states in itertools.product(range(3), repeat=3):
        fixed = geared.Offset(AT, VALUES - OFFSETS[np.array(states)[SEGMENT]], 0.4, 1.0, [0.0], continuous=False)
        joint[states] *= filtered(fixed)[1].log_joint.logsumexp(0).exp().item() / scipy.stats.norm.pdf(0)
    return joint


@pytest.mark.parametrize("chunk", [40, 2])
def test_the_evidence_and_the_states_drawn_are_those_of_every_sequence(chunk, monkeypatch):
    joint, count = every_sequence(), 20_000
    monkeypatch.setattr(ffbs, "_CHUNK", chunk)
    monkeypatch.setattr(ffbs, "_STORED", 10**6 * (chunk > 2))
    candidates, found = filtered(Switching(), prune=chunk == 2)
    assert found.log_joint.logsumexp(0).exp().item() == pytest.approx(joint.sum(), rel=1e-6)
    last = torch.multinomial(found.log_joint.softmax(0), count, replacement=True, generator=seeded(0))
    states = values_by_segment(candidates, last, found.draw(last, seeded(1))[1])[-1].long().numpy()
    counts = np.bincount(states @ [9, 3, 1], minlength=27)
    assert scipy.stats.chisquare(counts, count * joint.ravel() / joint.sum()).pvalue > 1e-3


def test_a_subsample_keeps_all_the_states_of_each_candidate_that_it_takes():
    static, switching = sagpr.Unknown(range(40)), SwitchingUnknown(PRIOR, BREAKS, REDRAW)
    candidates = Candidates.grid([switching, static], switching.grid)
    some = candidates.subsample(normal(seeded(0), len(candidates)).softmax(0), 24, seeded(1))
    assert some.values[:, 1].unique(return_counts=True)[1].tolist() == [3] * 8
