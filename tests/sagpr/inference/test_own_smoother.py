"""A smoother of the user's, listed by their transition."""

import math

import numpy as np
import pytest
import tiny
import torch

import sagpr

POSITIONS, VALUES = np.array([0.0, 0.5, 0.65, 1.6]), np.array([1.1, 0.9, 0.2, 0.6])


class Translation(sagpr.Smoother):
    def sample(self, draws, explore, learning):
        low, high = self.profile.bounds
        shifts = torch.linspace(low, high, 2000, dtype=torch.float64)
        paths = shifts[:, None] + self.signal.positions
        log_joint = self.signal.log_likelihood(paths, slice(None), self.profile).sum(1) - math.log(len(paths))
        rows = torch.multinomial(log_joint.softmax(0), draws, replacement=True, generator=self.generator)
        return sagpr.Sample(paths[rows], float(log_joint.logsumexp(0)))


class Rigid(sagpr.Transition):
    smoothers = (Translation,)

    def log_prob(self, previous, current, steps):
        return torch.distributions.Normal(steps.gap, 1e-3).log_prob(current - previous)


def signal():
    return sagpr.Signal("rigid", Rigid(), tiny.signal(POSITIONS, VALUES, False).emission)


@pytest.mark.parametrize("kind", ["serial", "processes"])
def test_it_draws_the_alignment_wherever_that_runs(kind):
    with sagpr.Workers(sagpr.ExecutorSettings(kind=kind, workers=1)) as workers:
        found = sagpr.align_all([signal()], tiny.PROFILE, workers=workers).alignments["rigid"]
    shifts = np.linspace(*tiny.BOUNDS, 5001)
    likelihood = tiny.noise(shifts[:, None] + POSITIONS).pdf(VALUES).prod(1)
    first = found.draws[:, 0].numpy()
    np.testing.assert_allclose(found.draws.diff().std(0), 0, atol=1e-12)
    assert first.mean() == pytest.approx(np.average(shifts, weights=likelihood), abs=4 * first.std() / 1000**0.5)
    assert found.log_evidence == pytest.approx(np.log(likelihood.mean()), abs=1e-2)


def test_a_feature_that_it_does_not_declare_is_refused():
    own = signal()
    own.emission.offset = sagpr.Unknown([0.0, 1.0])
    with pytest.raises(ValueError, match="an Unknown"):
        sagpr.align(own, tiny.PROFILE)


def test_a_misspelt_name_is_refused():
    own = signal()
    own.transition.smoothers = ("latice",)
    with pytest.raises(ValueError, match=r"Rigid lists the smoother 'latice'.*'lattice'"):
        sagpr.align(own, tiny.PROFILE)
