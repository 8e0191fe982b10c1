"""A user's own coupling: a horizon that signals share, whose posterior is known in closed form."""

from unittest import mock

import numpy as np
import pytest
import torch

import sagpr

# Each signal's own Gaussian reading of the horizon, which lies at its position 0.
MEANS, SIGMAS = np.array([4.0, 4.6, 4.3]), np.array([0.2, 0.4, 0.3])
PRECISION = (SIGMAS**-2).sum()
MEAN, SIGMA = MEANS @ SIGMAS**-2 / PRECISION, PRECISION**-0.5
SAMPLER = sagpr.SamplerSettings(draws=1000, learning_draws=1000, max_iterations=1)
LOOP = sagpr.LoopSettings(min_rounds=1, max_rounds=5)


class Flat(sagpr.Profile):
    """It says nothing of where a signal lies, and never moves."""

    def moments(self, latent):
        return torch.zeros_like(latent), torch.ones_like(latent)


class Message(sagpr.Emission):
    """A Gaussian factor on the latent value at position 0. Its values are the precision, and that times the mean."""

    absolute = True

    def __init__(self):
        super().__init__([0.0], [[0.0, 0.0]])

    def log_prob(self, values, latent, profile):
        return values[:, 1] * latent - values[:, 0] * latent**2 / 2


class Horizon(sagpr.Coupling):
    """Expectation propagation: each signal is told the product of what the others know by themselves."""

    def __init__(self):
        super().__init__()
        self.register_buffer("means", torch.empty(0))

    def update(self, alignments, profile):
        messages = [each.signal.emission.channels()[-1] for each in alignments]
        draws = torch.stack([each.draws[:, 0] for each in alignments])
        own = torch.stack([1 / draws.var(1), draws.mean(1) / draws.var(1)], 1)
        own -= torch.cat([message.values for message in messages])
        for message, row in zip(messages, own, strict=True):
            message.values = (own.sum(0) - row)[None]
        self.means = torch.cat([self.means, (own[:, 1].sum() / own[:, 0].sum())[None]])
        return alignments


class Patient(Horizon):
    def passes(self, signals):
        return 3


def signals():
    made = []
    for name, mean, sigma in zip("abc", MEANS, SIGMAS, strict=True):
        values = sagpr.StudentEmission([0.0, 0.5, 1.0], np.zeros(3), learn_shift=False, learn_scale=False)
        emission = sagpr.ProductEmission(values, sagpr.AnchorEmission([0.0], [mean], [sigma]), Message())
        made.append(sagpr.Signal(name, sagpr.GammaTransition(1.0, max_shape=None, rate_mode="fixed"), emission))
    return made


def rebuilt(coupling, **arguments):
    return sagpr.align_and_rebuild(signals(), Flat((0, 12)), SAMPLER, LOOP, couplings=[coupling], **arguments)


def aligned(coupling, **arguments):
    return sagpr.align_all(signals(), Flat((0, 12)), SAMPLER, couplings=[coupling], **arguments)


def outcome(fit):
    return torch.cat([fit.couplings[0].means, *(each.draws.flatten() for each in fit.alignments.values())])


@pytest.mark.parametrize("run", [aligned, rebuilt])
def test_a_shared_horizon_has_the_product_of_the_signals_marginals(run):
    given = Horizon()
    fit = run(given)
    # Four standard errors, of the draws and of the messages, which come from as many draws.
    error = 4 * np.sqrt(2 / SAMPLER.draws)
    for alignment in fit.alignments.values():
        assert alignment.draws[:, 0].mean().item() == pytest.approx(MEAN, abs=1.5 * error * SIGMA)
        assert alignment.draws[:, 0].std().item() == pytest.approx(SIGMA, rel=error / 2**0.5)
    assert fit.couplings[0].means.tolist() == pytest.approx([MEAN], abs=error * SIGMA)
    assert not len(given.means)


@pytest.mark.parametrize("run", [aligned, rebuilt])
def test_a_coupling_gets_its_passes_and_the_same_result_on_processes(run):
    fit = run(Patient())
    assert len(fit.couplings[0].means) == 3
    with sagpr.Workers(sagpr.ExecutorSettings(kind="processes", workers=1)) as workers:
        assert torch.equal(outcome(run(Patient(), workers=workers)), outcome(fit))


def test_a_checkpoint_holds_a_coupling_and_what_it_told_the_signals(tmp_path):
    checkpoint, save = sagpr.Checkpoint(tmp_path / "run.npz"), sagpr.Checkpoint.save

    def save_and_stop(*arguments):
        save(*arguments)
        raise KeyboardInterrupt

    with mock.patch.object(sagpr.Checkpoint, "save", save_and_stop), pytest.raises(KeyboardInterrupt):
        rebuilt(Patient(), checkpoint=checkpoint)
    with mock.patch.object(Patient, "update", autospec=True, side_effect=Horizon.update) as update:
        resumed = rebuilt(Patient(), checkpoint=checkpoint)
    assert update.call_count == 2
    assert torch.equal(outcome(resumed), outcome(rebuilt(Patient())))
    with pytest.raises(sagpr.CheckpointError, match="coupling 1 was removed"):
        sagpr.align_and_rebuild(signals(), Flat((0, 12)), SAMPLER, LOOP, checkpoint=checkpoint)


def test_a_coupling_sees_the_draws_on_the_axis_that_the_gauge_has_fixed():
    centres = []

    class Watching(sagpr.Coupling):
        def update(self, alignments, profile):
            centres.append(alignments[0].draws.mean().item())
            return alignments

    values = sagpr.StudentEmission([0.0, 0.5, 1.0], np.zeros(3), learn_shift=False, learn_scale=False)
    ends = sagpr.AnchorEmission([0.0], [5.0], [0.5])
    ends.assumed = True
    signal = sagpr.Signal("a", sagpr.GammaTransition(1.0), sagpr.ProductEmission(values, ends))
    sampler, loop = sagpr.SamplerSettings(draws=10, learning_draws=10), sagpr.LoopSettings(min_rounds=3, max_rounds=3)
    sagpr.align_and_rebuild([signal], Flat((0, 12)), sampler, loop, couplings=[Watching()])
    # Before the gauge, the mean of ten draws would vary by 0.16.
    assert centres == pytest.approx([centres[0]] * 3)


def test_a_coupling_is_not_updated_if_every_signal_fails():
    impossible = sagpr.Signal("a", sagpr.GammaTransition(1.0), sagpr.AnchorEmission([0, 1], [5, 4], 0.1, "uniform"))
    assert list(sagpr.align_all([impossible], Flat((0, 12)), couplings=[Horizon()]).failures) == ["a"]
