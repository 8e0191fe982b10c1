import numpy as np
import pytest
import torch

import sagpr


class Flat(sagpr.Profile):
    """One level, so that a signal's evidence does not depend on where it lies."""

    def __init__(self, level):
        super().__init__((0, 10))
        self.register_buffer("level", torch.tensor(level, dtype=torch.float64))

    def moments(self, latent):
        return self.level.expand_as(latent), torch.ones_like(latent)

    def m_step(self, latent, values, generator, workers):
        self.level = values.mean()


def signal(name, value):
    positions = np.linspace(0, 1, 5)
    values = sagpr.StudentEmission(positions, np.full(5, value), learn_shift=False, learn_scale=False)
    anchors = sagpr.AnchorEmission([0.0, 1.0], [4.0, 5.0], [0.1, 0.1])
    return sagpr.Signal(name, sagpr.GammaTransition(1.0), sagpr.ProductEmission(values, anchors))


@pytest.mark.parametrize(("leave_out", "level"), [(False, 2.0), (True, 0.0)])
def test_the_final_draws_are_made_against_the_profile_of_the_others(leave_out, level):
    signals, sampler = [signal("a", -1.0), signal("b", 1.0), signal("c", 6.0)], sagpr.SamplerSettings(draws=20)
    fit = sagpr.align_and_rebuild(signals, Flat(1.0), sampler, sagpr.LoopSettings(max_rounds=1), leave_out=leave_out)
    expected = sagpr.align_all(signals[2:], Flat(level), sampler).alignments["c"].log_evidence
    assert fit.profile.level.item() == pytest.approx(2.0)
    # The two levels differ by over 10 in log evidence.
    assert fit.alignments["c"].log_evidence == pytest.approx(expected, abs=1)
