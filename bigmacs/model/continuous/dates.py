"""The likelihood of radiocarbon dates that scatter more than they state, and a prior on the sea floor's age."""

import dataclasses
import math

import numpy as np
import torch
from torch import Tensor, nn

from bigmacs.arrays import Floats
from bigmacs.cores import Core
from bigmacs.data import Curve
from bigmacs.data.activity import OLD
from bigmacs.evidence import Radiocarbon
from bigmacs.model.age_errors import common_errors
from bigmacs.model.continuous import reservoir
from bigmacs.model.continuous.priors import Priors
from bigmacs.model.likelihoods.radiocarbon import DateEmission, symmetrised
from bigmacs.results.scatter import MixedScatter
from sagpr import Emission, Profile, Unknown
from sagpr.extension import as_float64

# Some cores' dates scatter much more than others'. Three values, a factor e apart, are the fewest with a middle.
LOG_NOISE = (-1.0, 0.0, 1.0)
# The age of a core's top, as (share, mean in kyr) of exponential laws. Bioturbation and coring leave most tops a few
# thousand years old, and some have lost the Holocene.
_TOP_AGES = ((0.85, 2.0), (0.15, 12.0))


class DateNoise(nn.Module):
    """The noise parameters that all of a core's radiocarbon dates share, whatever their curve.

    Attributes:
        log_noise: The log of the core's factor on the excess noise of its dates.
        reworked: 1 if old carbon has been washed into the core, so that many dates are too old at once. Otherwise 0.
        shared: The fraction of ΔR's variance that is common to the dates.
        common: That common error, in its own σ. None if the data cannot identify it, or there is none.
    """

    def __init__(self, core: Core, priors: Priors, shared: float) -> None:
        super().__init__()
        sampled = shared > 0 and reservoir.is_identifiable(core)
        self.common = Unknown(reservoir.candidates(core.radiocarbon, shared), continuous=True) if sampled else None
        self.log_noise, self.reworked = Unknown(LOG_NOISE), Unknown((0.0, 1.0))
        self.priors, self.count, self.shared = priors, len(core.radiocarbon), shared

    def scatter(self, name: str, draws: int) -> MixedScatter:
        """The dates' error mixture, with its parameters in each of the latest `draws`. Without dates, prior draws."""
        priors, log_noise, reworked = self.priors, self.log_noise.draws, self.reworked.draws.cpu().numpy()
        if not self.count:
            log_noise = as_float64(np.resize(LOG_NOISE, draws))
            reworked = np.arange(draws) + 0.5 < draws * priors.reworked_cores
        factor, share = log_noise.exp().cpu().numpy(), priors.reworked_share * reworked
        shape = priors.wide_share, priors.wild_share, priors.wild_scale, priors.doubling_age
        scatter = MixedScatter(priors.noise * factor, priors.wide_noise * factor, *shape, share, priors.reworked_scale)
        if not self.shared:
            return scatter
        common = common_errors(name, draws) if self.common is None else self.common.draws
        return dataclasses.replace(scatter, shared=self.shared, common=common.cpu().numpy())


class MixtureDates(DateEmission):
    """Dates whose errors are a mixture: two Gaussians with excess variance, one narrow and one wide, and a Cauchy.

    In a reworked core, a fraction of the dates are too old by a half-Cauchy amount instead.
    """

    def __init__(self, positions: Floats, dates: Radiocarbon, curve: Curve, noise: DateNoise) -> None:
        super().__init__(positions, dates, curve, (dates.age > OLD) | (dates.reported != "age"), noise.shared)
        self.date_noise = noise

    def log_prior(self) -> Tensor:
        reworked, chance = self.date_noise.reworked, self.date_noise.priors.reworked_cores
        mass = reworked.value * chance + (1 - reworked.value) * (1 - chance)
        log_prior = (mass / reworked.cell).log()
        if (common := self.date_noise.common) is not None:
            log_prior = log_prior - 0.5 * (common.value.square() + math.log(2 * math.pi))
        # The channels' log priors are summed, so each gives its part.
        return log_prior * len(self.positions) / self.date_noise.count

    def common_error(self, draws: int | None = None) -> Tensor | float:
        if (common := self.date_noise.common) is None:
            return 0.0
        return common.value if draws is None else common.draws[:draws, None]

    def _excess_factor(self, age: Tensor) -> Tensor:
        """The factor on a date's variance beyond its stated error: (core's noise × (1 + `age` / doubling age))²."""
        noise = self.date_noise
        return (noise.log_noise.value.exp() * (1 + age.clamp(min=0) / noise.priors.doubling_age)).square()

    def inlier_variance(self, stated: Tensor, age: Tensor) -> Tensor:
        # Bomb carbon in a layer from before 1950 is contamination, however much the core's dates scatter.
        ordinary = (self.values[:, 0] >= 0) | (age < 0)
        return stated + ordinary * self.date_noise.priors.noise**2 * self._excess_factor(age)

    def error_log_prob(self, error: Tensor, stated: Tensor, in_f14c: Tensor | None, age: Tensor) -> Tensor:
        priors, excess, square = self.date_noise.priors, self._excess_factor(age), error.square()
        density = priors.wild_share * priors.wild_scale / math.pi / (priors.wild_scale**2 + square)
        narrow_share = 1 - priors.wide_share - priors.wild_share
        for share, sigma in ((narrow_share, priors.noise), (priors.wide_share, priors.wide_noise)):
            variance = stated + sigma**2 * excess
            # The Cauchy term hides whatever is this far down, and exp is slow where it underflows.
            bell = (-0.5 * symmetrised(error, variance, in_f14c).square() / variance).clamp(min=-60).exp()
            density = density + share / math.sqrt(2 * math.pi) * variance.rsqrt() * bell
        too_old = (error > 0) * (2 * priors.reworked_scale / math.pi) / (priors.reworked_scale**2 + square)
        return (density + self.date_noise.reworked.value * priors.reworked_share * (too_old - density)).log()


class CoreTopPrior(Emission):
    """For a core with no age at all: a mixture of exponentials as the prior of the sea floor's age, at `position`."""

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
