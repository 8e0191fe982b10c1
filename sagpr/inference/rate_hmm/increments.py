"""The law of the number of cells that a step crosses, when increments scatter about those of the step's rate.

It is the lattice's counterpart of a gamma process: a count whose variance is a fixed multiple φ of its mean, so that
two short steps scatter as much as one long one. That is a negative binomial law for φ > 1, and a binomial one below.
"""

from dataclasses import dataclass

import torch
from torch import Tensor
from torch.nn.functional import pad

# A law is cut off this many σ from its mean, and on its long side this many times φ further. About 1e-4 is lost.
_REACH, _TAIL = 4.0, 6.0
# Dispersions this close, as a log ratio, share one law. They are rounded to its odd halves, so that none is exactly 1.
_SAME_DISPERSION = 0.04


@dataclass(frozen=True)
class Increments:
    """U laws of a count, laid end to end. Law u gives the count `least[u]` + k the probability `mass[start[u] + k]`.

    Attributes:
        law: The index of the law of each mean that was asked for, in the shape of the means.
        least: [U]: each law's least count.
        start: [U + 1]: where each law starts in `mass`, and where the last ends.
        mass: The probabilities.
    """

    law: Tensor
    least: Tensor
    start: Tensor
    mass: Tensor

    @staticmethod
    def of(means: Tensor, dispersions: Tensor) -> "Increments":
        """The laws with these whole `means` and these ratios of variance to mean. A ratio of 0 gives the mean."""
        if not means.numel():
            return Increments(means, means.new_empty(0), means.new_zeros(1), dispersions.new_empty(0))
        # One key for both, since sorting pairs is many times slower. Ratios from e^-20 to e^20 have 1,000 bins.
        bins = (dispersions.log() / _SAME_DISPERSION).floor().clamp(-500, 499).long() + 500
        keys, law = (means * 1000 + bins).unique(return_inverse=True)
        mean, ratio = (keys // 1000).double(), ((keys % 1000 - 499.5).double() * _SAME_DISPERSION).exp()
        scatters = (mean > 0) & (keys % 1000 > 0)
        reach = scatters * _REACH * (ratio * mean).clamp(min=1).sqrt()
        least = (mean - reach).floor().clamp(min=0)
        most = mean + reach + _TAIL * ratio
        most = torch.where(ratio > 1, most, most.clamp(max=mean / (1 - ratio)))
        most = torch.where(scatters, most, mean)
        start = pad((most.ceil() - least + 1).long().cumsum(0), (1, 0))
        each = torch.repeat_interleave(start.diff())
        count = least[each] + torch.arange(len(each), device=each.device) - start[each]
        mass = torch.where(scatters[each], _probability(count, mean[each], ratio[each]), 1.0)
        return Increments(law, least.long(), start, mass / torch.zeros_like(mean).index_add_(0, each, mass)[each])

    def probability(self, law: Tensor, count: Tensor) -> Tensor:
        """The probability of each `count` under each `law`. The two broadcast."""
        place = count - self.least[law] + self.start[law]
        inside = (place >= self.start[law]) & (place < self.start[law + 1])
        return self.mass.take(place * inside) * inside


def _probability(count: Tensor, mean: Tensor, ratio: Tensor) -> Tensor:
    """P(`count`), given a `mean` of 1 or more and the `ratio` of the variance to it, which is not 1."""
    size, factorial = mean / (ratio - 1).abs(), (count + 1).lgamma()
    wide = (count + size).lgamma() - size.lgamma() - size * ratio.log() + count * (1 - 1 / ratio).log()
    # A binomial has a whole number of trials, and so a greater ratio than was asked. An atom at the mean takes it back.
    trials = size.ceil()
    failing = 1 - mean / trials
    narrow = (trials + 1).lgamma() - (trials - count + 1).lgamma()
    narrow = narrow + count * (1 - failing).log() + (trials - count) * failing.log()
    mixed = torch.lerp((count == mean).double(), (narrow - factorial).exp(), ratio / failing)
    return torch.where(ratio > 1, (wide - factorial).exp(), mixed)
