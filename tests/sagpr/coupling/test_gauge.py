"""The gauge on the profile's units takes any emission that states its shift and scale."""

import numpy as np
import peaky
import pytest
import tiny
import torch
from torch import nn

import sagpr
from sagpr.coupling.gauge import ValueGauge


class Laplace(sagpr.Emission):
    """A user's emission, whose shift and scale have names and a form of their own."""

    def __init__(self, positions, values, shift=0.0, scale=1.0):
        super().__init__(positions, values)
        self.baseline = nn.Parameter(torch.tensor(shift, dtype=torch.float64))
        self.root_gain = nn.Parameter(torch.tensor(scale**0.5, dtype=torch.float64))

    def log_prob(self, values, latent, profile):
        (mean, variance), gain = profile.moments(latent), self.root_gain**2
        return torch.distributions.Laplace(self.baseline + gain * mean, gain * (variance / 2).sqrt()).log_prob(values)

    def standardised(self):
        return ((self.values - self.baseline) / self.root_gain**2).detach()


class Stated(Laplace):
    def shift_and_scale(self):
        return self.baseline, self.root_gain**2


class Gauged(Stated):
    def absorb_rescaling(self, offset, factor):
        self.root_gain /= factor**0.5
        self.baseline -= self.root_gain**2 * offset


def gauged(kind, **options):
    """A user's emission at (1, 3) and a Student-t at (3, 1), after the gauge, and a profile whose mean was 1."""
    emissions = kind([0.0], [0.0], 1.0, 3.0), sagpr.StudentEmission([0.0], [0.0], shift=3.0, **options)
    signals = [sagpr.Signal(name, tiny.transition(False), each) for name, each in zip("ab", emissions, strict=True)]
    profile = sagpr.TableProfile([0, 1], 1.0, 1.0)
    with torch.no_grad():
        ValueGauge().update([sagpr.Alignment(each, torch.zeros(1, 1), 0.0, 1.0, 0, True) for each in signals], profile)
    return emissions, profile.mean[0].item()


@pytest.mark.parametrize(
    ("options", "offset", "factor"), [({}, 2, 2), ({"learn_shift": False}, 0, 2), ({"learn_scale": False}, 2, 1)]
)
def test_the_profile_takes_over_the_mean_shift_and_scale_unless_one_is_fixed(options, offset, factor):
    emissions, mean = gauged(Gauged, **options)
    shifts, scales = np.array([[each.item() for each in emission.shift_and_scale()] for emission in emissions]).T
    assert mean == pytest.approx(factor + offset)
    np.testing.assert_allclose(scales, np.array([3, 1]) / factor)
    np.testing.assert_allclose(shifts + scales * mean, [4, 4])


def test_an_emission_that_states_no_shift_and_scale_holds_the_units():
    (own, student), mean = gauged(Laplace)
    assert (own.baseline.item(), student.shift.item(), student.scale.item(), mean) == (1, 3, 1, 1)


def test_an_emission_that_cannot_absorb_a_rescaling_is_named():
    with pytest.raises(NotImplementedError, match="Stated has shift_and_scale, so it needs absorb_rescaling"):
        gauged(Stated)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_fit_levels_a_users_emissions_into_the_units_of_the_first():
    signals = [(x, np.log(y) + 0.5 * number) for number, (x, y) in enumerate(peaky.trace(n, 40) for n in range(2))]
    fit = peaky.align(signals, emission=Gauged)
    assert abs(fit.alignments["0"].signal.emission.baseline.item()) > 0.05
    np.testing.assert_allclose(fit.on_grid(levelled=True)[1][0], fit.on_grid()[1][0])
