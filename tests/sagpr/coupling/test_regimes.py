"""Transitions that learn together: a user's own, beside a regime matrix and inside another transition."""

import numpy as np
import tiny
import torch
from torch import nn

import sagpr
from sagpr.coupling.regimes import SharedRegimes


def learn_pace(members):
    pace = torch.cat([(paths.diff() / steps.gap).flatten() for _, paths, steps in members]).mean()
    for transition, _, _ in members:
        transition.pace = pace


class CommonPace(sagpr.Transition):
    def __init__(self, pace=1.0):
        super().__init__()
        self.register_buffer("pace", torch.tensor(pace))

    def log_prob(self, previous, current, steps):
        return torch.distributions.Normal(self.pace * steps.gap, 0.1).log_prob(current - previous)

    def joint_m_step(self):
        return learn_pace


class Wrapped(sagpr.Transition):
    """It knows nothing of `joint_m_step`, and holds its part in a plain container."""

    def __init__(self, part):
        super().__init__()
        self.parts = nn.ModuleList([part])

    def log_prob(self, previous, current, steps):
        return self.parts[0].log_prob(previous, current, steps)


def regimes(learn_matrix=True):
    return sagpr.RegimeTransition(1.0, tiny.law, tiny.CUTS, tiny.MATRIX, learn_matrix)


def signal(transition, name="a", count=3):
    return sagpr.Signal(name, transition, sagpr.StudentEmission(np.arange(count), np.ones(count)))


def aligned(transition, *path):
    draws = torch.tensor([path], dtype=torch.float64)
    return sagpr.Alignment(signal(transition, count=len(path)), draws, 0.0, 1.0, 0, True)


def test_each_kind_of_transition_pools_only_its_own_signals():
    paces, matrices, fixed = [CommonPace() for _ in range(3)], [regimes(), regimes()], regimes(learn_matrix=False)
    alignments = [
        aligned(paces[0], 0, 1, 2),
        aligned(matrices[0], 0, 0.5, 1.5),
        aligned(Wrapped(paces[1]), 0, 3, 6),
        aligned(Wrapped(matrices[1]), 0, 2, 3),
        aligned(paces[2], 0),
        aligned(fixed, 0, 2, 4),
    ]
    SharedRegimes().update(alignments, tiny.PROFILE)
    assert [each.pace.item() for each in paces] == [2, 2, 1]
    # Both chains start in the middle regime, at the last step. One moves to the slow regime, and one to the fast.
    counts = tiny.MATRIX + np.array([[0, 2, 0], [0, 0, 0], [1, 0, 1], [0, 0, 0]])
    for each in matrices:
        np.testing.assert_allclose(each.matrix, counts / counts.sum(1, keepdims=True))
    np.testing.assert_allclose(fixed.matrix, tiny.MATRIX)


def test_a_users_transitions_end_with_one_pace_and_others_get_no_extra_pass():
    sampler = sagpr.SamplerSettings(draws=10, learning_draws=10, max_iterations=1)
    fit = sagpr.align_all([signal(CommonPace(0.5), "a"), signal(CommonPace(1.5), "b")], tiny.PROFILE, sampler)
    first, second = (each.signal.transition.pace.item() for each in fit.alignments.values())
    assert 0.5 < first == second < 1.5
    assert SharedRegimes().passes([signal(Wrapped(regimes(learn_matrix=False)))]) == 0
