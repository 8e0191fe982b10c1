"""What says how old a depth is: dates that scatter more than they state, and the sea floor."""

import math

import torch
from torch import Tensor, nn

from bigmacs.data.activity import OLD
from bigmacs.data.cores import Floats, Radiocarbon
from bigmacs.data.curves import Curve
from bigmacs.model.continuous.priors import Priors
from bigmacs.model.likelihoods.radiocarbon import DateEmission, lopsided
from bigmacs.results.scatter import MixedScatter
from sagpr.emissions.base import Emission
from sagpr.profiles.base import Profile
from sagpr.unknown import Unknown

# Some cores' dates scatter much more than others'. Three values, a factor e apart, are the fewest with a middle.
LOG_NOISE = (-1.0, 0.0, 1.0)
# The age of a core's top, as (share, mean in kyr) of exponential laws. Burrowing and coring leave most tops a few
# thousand years old, and some have lost the Holocene.
_TOP_AGES = ((0.85, 2.0), (0.15, 12.0))


class Habits(nn.Module):
    """What a core's dates have in common, whatever their curve.

    Attributes:
        log_noise: The log of the factor on their own noise.
        reworked: 1 if old carbon has been washed into the core, so that many dates are too old at once. Otherwise 0.
        shared: The share of ΔR's variance that is common to them.
        common: That common error, in its own σ. None if the smoother need not try it.
        count: How many they are.
    """

    def __init__(self, count: int, shared: float, candidates: Floats | None) -> None:
        super().__init__()
        self.common = None if candidates is None else Unknown(candidates, continuous=True)
        self.log_noise, self.reworked = Unknown(LOG_NOISE), Unknown((0.0, 1.0))
        self.count, self.shared = count, shared


class ScatteredDates(DateEmission):
    """Most errors are Gaussian with the stated variance plus the core's own, some are wide, and a few are Cauchy.

    In a reworked core, a share are too old by a half-Cauchy amount instead.

    Args:
        priors: The fitted constants.
        habits: The unknowns that the core's channels share.
    """

    def __init__(self, positions: Floats, dates: Radiocarbon, curve: Curve, priors: Priors, habits: Habits) -> None:
        super().__init__(positions, dates, curve, (dates.age > OLD) | (dates.reported != "age"), habits.shared)
        self.priors, self.habits = priors, habits

    def log_prior(self) -> Tensor:
        reworked, chance = self.habits.reworked, self.priors.reworked_cores
        mass = reworked.value * chance + (1 - reworked.value) * (1 - chance)
        log_prior = (mass / reworked.cell).log()
        if (common := self.habits.common) is not None:
            log_prior = log_prior - 0.5 * (common.value.square() + math.log(2 * math.pi))
        # The channels' log priors are summed, so each gives its part.
        return log_prior * len(self.positions) / self.habits.count

    def common_error(self, draws: int | None = None) -> Tensor | float:
        if (common := self.habits.common) is None:
            return 0.0
        return common.value if draws is None else common.draws[:draws, None]

    def _own(self, age: Tensor) -> Tensor:
        return (self.habits.log_noise.value.exp() * (1 + age.clamp(min=0) / self.priors.doubling_age)).square()

    def ordinary_variance(self, stated: Tensor, age: Tensor) -> Tensor:
        return stated + self.priors.noise**2 * self._own(age)

    def error_log_prob(self, error: Tensor, stated: Tensor, in_f14c: Tensor | None, age: Tensor) -> Tensor:
        priors, own, square = self.priors, self._own(age), error.square()
        density = priors.wild_share * priors.wild_scale / math.pi / (priors.wild_scale**2 + square)
        ordinary = 1 - priors.wide_share - priors.wild_share
        for share, sigma in ((ordinary, priors.noise), (priors.wide_share, priors.wide_noise)):
            variance = stated + sigma**2 * own
            # The Cauchy term hides whatever is this far down, and exp is slow where it underflows.
            bell = (-0.5 * lopsided(error, variance, in_f14c).square() / variance).clamp(min=-60).exp()
            density = density + share / math.sqrt(2 * math.pi) * variance.rsqrt() * bell
        too_old = (error > 0) * (2 * priors.reworked_scale / math.pi) / (priors.reworked_scale**2 + square)
        return (density + self.habits.reworked.value * priors.reworked_share * (too_old - density)).log()


def scatter_of(priors: Priors, log_noise: Tensor, reworked: Tensor) -> MixedScatter:
    """The same law for a result, with the core's own habits in each draw."""
    factor, share = log_noise.exp().cpu().numpy(), priors.reworked_share * reworked.cpu().numpy()
    shape = priors.wide_share, priors.wild_share, priors.wild_scale, priors.doubling_age
    return MixedScatter(priors.noise * factor, priors.wide_noise * factor, *shape, share, priors.reworked_scale)


class SeaFloor(Emission):
    """What is assumed of the age at the sea floor, which lies at `position`, in a core that has no age at all."""

    absolute = assumed = True

    def __init__(self, position: float) -> None:
        super().__init__([position], [0.0])

    def support(self) -> Tensor:
        return self.values.new_tensor([[0.0], [math.inf]])

    def log_prob(self, values: Tensor, latent: Tensor, profile: Profile) -> Tensor:
        return self.cell_log_prob(values, latent, torch.zeros_like(latent), profile).masked_fill(latent < 0, -math.inf)

    def cell_log_prob(self, values: Tensor, latent: Tensor, width: Tensor, profile: Profile) -> Tensor:
        width = width.clamp(min=1e-9)
        terms = [
            math.log(share) - (latent - width / 2) / mean + (-(-width / mean).expm1() / width).log()
            for share, mean in _TOP_AGES
        ]
        return torch.stack(terms).logsumexp(0)
