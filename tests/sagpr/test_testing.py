import math
import threading

import numpy as np
import pytest
import tiny
import torch
from torch import nn

import sagpr
from sagpr.testing import check_emission, check_profile, check_transition

POSITIONS = np.array([0.0, 0.4, 0.5, 1.3, 1.6])
VALUES = np.array([0.3, 1.1, 0.9, 0.6, 0.2])
STUDENT = sagpr.StudentEmission(POSITIONS, VALUES)
ANCHORS = sagpr.AnchorEmission(POSITIONS[:4], [1, 2, 3, 4], 0.2, ["gaussian", "uniform", "above", "below"])


class Walk(sagpr.Transition):
    def __init__(self):
        super().__init__()
        self.drift = nn.Parameter(torch.tensor(1.0))

    def log_prob(self, previous, current, steps):
        return torch.distributions.Normal(self.drift * steps.gap, 0.1).log_prob(current - previous)


class Counts(sagpr.Emission):
    def __init__(self):
        super().__init__(POSITIONS, [0, 3, 1, 2, 5])
        self.gain = nn.Parameter(torch.tensor(0.0))

    def log_prob(self, values, latent, profile):
        return torch.distributions.Poisson((profile.moments(latent)[0] + self.gain).exp()).log_prob(values)


class Line(sagpr.Profile):
    def __init__(self):
        super().__init__(tiny.BOUNDS)
        self.slope = nn.Parameter(torch.tensor(1.0))

    def moments(self, latent):
        return self.slope * latent, torch.ones_like(latent)


class Gears(sagpr.HiddenRateTransition):
    def __init__(self, restarts=(2,), leaps=((1, 0.5, 0.2),)):
        super().__init__([-0.5, 0.5], [-1.0, 0.0, 0.7], restarts, leaps)
        self.often = sagpr.Unknown([1.0, 4.0])

    def deviation_jumps(self):
        return self.often.value * self.levels.new_ones(2, 3, 3)


class Offset(sagpr.Emission):
    def __init__(self):
        super().__init__(POSITIONS, VALUES)
        self.offset, self.sigma = sagpr.Unknown([-1, 0, 1], continuous=True), sagpr.Unknown([0.1, 0.3])

    def log_prob(self, values, latent, profile):
        return self.around(profile.moments(latent)[0] + self.offset.value, values)

    def around(self, mean, values):
        return -0.5 * ((values - mean) / self.sigma.value) ** 2 - self.sigma.value.log()

    def log_prior(self):
        return -0.5 * self.offset.value**2


def check(model):
    if isinstance(model, sagpr.Transition):
        check_transition(model, POSITIONS, tiny.BOUNDS)
    elif isinstance(model, sagpr.Emission):
        check_emission(model, tiny.PROFILE)
    else:
        check_profile(model)


SOUND = {
    "gamma": sagpr.GammaTransition(1.0),
    "regime": sagpr.RegimeTransition(1.0, tiny.law, tiny.CUTS, tiny.MATRIX, rate_mode="adaptive"),
    "jump": sagpr.JumpTransition(1.0, tiny.law, np.geomspace(0.2, 4, 13), 2.0, 1.0),
    "broken": sagpr.BrokenTransition(tiny.transition(True), [1], [2.0], [0.5]),
    "student": STUDENT,
    "anchors": ANCHORS,
    "product": sagpr.ProductEmission(STUDENT, ANCHORS),
    "table": tiny.PROFILE,
    "markov": sagpr.GaussianProcessProfile(tiny.PROFILE, sagpr.ProfileSettings(inducing_spacing=0.3)),
    "gpytorch": sagpr.GaussianProcessProfile(tiny.PROFILE, sagpr.ProfileSettings(kernel="se", inducing_spacing=0.5)),
    "walk": Walk(),
    "counts": Counts(),
    "line": Line(),
    "gears": Gears(),
    "offset": Offset(),
}


@pytest.mark.parametrize("name", SOUND)
def test_sound_classes_pass_and_are_left_unchanged(name):
    before = {key: value.clone() for key, value in SOUND[name].state_dict().items()}
    check(SOUND[name])
    torch.testing.assert_close(dict(SOUND[name].state_dict()), before, rtol=0, atol=0)


def wrong(base, *arguments, state=(), **methods):
    model = type("Wrong", (base,), methods)(*arguments)
    for name, value in dict(state).items():
        setattr(model, name, value)
    return model


def learns_an_attribute(self, latent, profile):
    self.bonus = 1.0


WRONG = {
    "integrates to 2.72": wrong(Walk, log_prob=lambda s, *a: Walk.log_prob(s, *a) + 1),
    "gives NaN": wrong(Walk, log_prob=lambda s, p, c, steps: (c - p).log()),
    r"gives shape \[7, 7\]": wrong(Walk, log_prob=lambda s, *a: Walk.log_prob(s, *a).sum(-1)),
    "torch.float32": wrong(Walk, log_prob=lambda s, *a: Walk.log_prob(s, *a).float()),
    "changes its arguments": wrong(Walk, log_prob=lambda s, p, c, steps: Walk.log_prob(s, p, c.add_(1), steps)),
    "drift gets no gradient": wrong(Walk, log_prob=lambda s, *a: Walk.log_prob(s, *a).detach()),
    "only some of the steps": wrong(Walk, log_prob=lambda s, p, c, steps: Walk.log_prob(s, p, c - steps.gap[0], steps)),
    "log_switch must have shape": wrong(Walk, regimes=2),
    "log_prior must give one": wrong(Walk, log_prior=lambda s: torch.zeros(2)),
    "cannot be copied": wrong(Walk, state={"lock": threading.Lock()}),
    "table would not follow": wrong(Walk, state={"table": torch.zeros(3)}),
    "-inf outside the edges": wrong(
        sagpr.GammaTransition, 1.0, edges=lambda s, steps: steps.gap[:, None] * torch.tensor([0.5, 2.0])
    ),
    "only some rows": wrong(Counts, log_prob=lambda s, v, z, p: Counts.log_prob(s, s.values, z, p)),
    "-inf outside support": wrong(Counts, support=lambda s: torch.tensor([[1.0], [2.0]]).double().expand(2, 5)),
    "-inf at every latent value": wrong(Counts, log_prob=lambda s, v, z, p: torch.full_like(z, -math.inf)),
    "must tend to log_prob": wrong(Counts, cell_log_prob=lambda s, v, z, w, p: s.log_prob(v, z, p) + w.log()),
    "not all in state_dict": wrong(
        Counts, bonus=0.0, m_step=learns_an_attribute, log_prob=lambda s, *a: Counts.log_prob(s, *a) + s.bonus
    ),
    "must be a HiddenRateTransition": wrong(Walk, state={"pace": sagpr.Unknown([1, 2])}),
    r"deviation_jumps gives shape \[3, 3\], not \[2, 3, 3\]": wrong(
        Gears, deviation_jumps=lambda s: Gears.deviation_jumps(s)[0]
    ),
    # Only the first candidate is at fault: the mean, which `value` starts at, would pass.
    "deviation_jumps gives a negative": wrong(Gears, deviation_jumps=lambda s: Gears.deviation_jumps(s) - 2),
    "deviation_jumps is not finite": wrong(Gears, deviation_jumps=lambda s: Gears.deviation_jumps(s) / s.deviations**2),
    "no single stationary law": wrong(
        Gears, deviation_jumps=lambda s: Gears.deviation_jumps(s) * (s.deviations == 0)[:, None]
    ),
    "level_jumps gives a negative": wrong(Gears, level_jumps=lambda s: s.levels - s.levels[:, None]),
    "level_jumps gives torch.float32": wrong(Gears, level_jumps=lambda s: torch.ones(2, 2)),
    "dispersion must be finite, and not negative": wrong(Gears, dispersion=lambda s, rates: rates.log()),
    "dispersion must not depend": wrong(Gears, dispersion=lambda s, rates: rates / s.often.value),
    "first_level sums to 2,": wrong(Gears, first_level=lambda s: torch.ones_like(s.levels)),
    "restart_level must give probabilities": wrong(Gears, restart_level=lambda s: 0.5 + 2 * s.levels),
    "restarts must be indices": wrong(Gears, [5]),
    "leaps must be the index of a step": wrong(Gears, [], [(4, 0.5, 0.2)]),
    "a σ above 0": wrong(Gears, [], [(1, 0.5, 0.0)]),
    "pace would never be learned": wrong(Gears, state={"pace": nn.Parameter(torch.tensor(1.0))}),
    "often has no effect": wrong(Gears, deviation_jumps=lambda s: s.levels.new_ones(2, 3, 3)),
    "one finite number": wrong(Gears, log_prior=lambda s: (s.often.value - 1).log()),
    "offset has no effect": wrong(Offset, log_prob=lambda s, v, z, p: s.around(p.moments(z)[0], v)),
    r"value as \[6, 1\], fails": wrong(
        Offset, log_prob=lambda s, v, z, p: s.around(p.moments(z)[0] + float(s.offset.value), v)
    ),
    "mixes the candidates": wrong(
        Offset, log_prob=lambda s, v, z, p: s.around(p.moments(z)[0] + s.offset.value.mean(), v)
    ),
    "for some candidate": wrong(Offset, state={"sigma": sagpr.Unknown([-0.1, 0.5])}),
    "each candidate's own": wrong(Offset, log_prior=lambda s: Offset.log_prior(s).sum()),
    r"own, as \[C, 1\]": wrong(Offset, log_prior=lambda s: Offset.log_prior(s).squeeze()),
    "a variance of 0": wrong(Line, moments=lambda s, z: (s.slope * z, z.clone())),
    "variance of moments gives shape": wrong(Line, moments=lambda s, z: (s.slope * z, z.new_ones(()))),
    "depends on the others": wrong(Line, moments=lambda s, z: Line.moments(s, z - z.mean())),
    "beyond the bounds": wrong(Line, moments=lambda s, z: Line.moments(s, z.sqrt())),
    "global generator": wrong(Line, m_step=lambda s, *a: s.slope.data.normal_()),
}


@pytest.mark.parametrize("message", WRONG)
def test_a_wrong_class_is_told_what_is_wrong(message):
    with pytest.raises(AssertionError, match=f"^Wrong: .*{message}"):
        check(WRONG[message])
