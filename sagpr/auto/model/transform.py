"""A variance-stabilising transform of the values, under which tall peaks and a quiet baseline both count."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.ndimage
import torch
from torch import Tensor

from sagpr.auto.standard import NEGLIGIBLE, Array, StandardChannel
from sagpr.emissions.student import student_log_prob

# So wide that the transform is a straight line.
_LINEAR = 1e4
_WIDTHS = (1.0, 0.3, 0.1, 0.03, 0.01)
# A transform bends the smooth curves that a GP is good at, so it must add this much log likelihood for each value.
_WORTHWHILE = 0.1
_NEIGHBOURS = 10


@dataclass(frozen=True)
class AsinhTransform:
    """T(u) = factor × asinh((u - centre) / width): linear near the centre, and a logarithm far from it."""

    centre: float = 0.0
    width: float = _LINEAR
    factor: float = _LINEAR

    @property
    def is_linear(self) -> bool:
        """Whether this is the default transform, so wide that it is in effect the identity."""
        return self.factor == _LINEAR

    def __call__(self, values: Tensor) -> Tensor:
        return self.factor * torch.asinh((values - self.centre) / self.width)

    def of_array(self, values: Array) -> Array:
        """Transform values that are held in a NumPy array."""
        return self(torch.from_numpy(values)).numpy()

    def slope(self, values: Tensor) -> Tensor:
        """The transform's derivative T′ at `values`."""
        return self.factor * ((values - self.centre).square() + self.width**2).rsqrt()

    def error(self, values: Tensor, errors: Tensor) -> Tensor:
        """The errors of the transformed values: the larger change of T between values and values ± `errors`."""
        centre = self(values)  # The delta method would understate an error as large as its value.
        return torch.maximum(self(values + errors) - centre, centre - self(values - errors))

    def inverse(self, transformed: Tensor) -> Tensor:
        """T⁻¹: the original values, from the transformed ones."""
        return self.centre + self.width * torch.sinh(transformed / self.factor)

    def rescaled(self, offset: float, factor: float) -> "AsinhTransform":
        """The transform whose value at `factor` × u + `offset` is this one's at u."""
        return AsinhTransform(self.centre * factor + offset, self.width * factor, self.factor)


def random_walk_log_prob(values: Array) -> Array:
    """Each value's log density given the one before, under the null model: a Student-t random walk of local scale."""
    steps = np.diff(values, prepend=values[1])
    nearby = scipy.ndimage.uniform_filter1d(steps**2, _NEIGHBOURS + 1, mode="mirror") * (_NEIGHBOURS + 1) - steps**2
    variance = nearby.clip(min=0) / _NEIGHBOURS + NEGLIGIBLE**2
    return student_log_prob(torch.from_numpy(steps), torch.from_numpy(variance), a=2.0, b=1.0).numpy()


def choose_transform(channels: Sequence[StandardChannel]) -> AsinhTransform:
    """The transform under which the channels are likeliest as random walks, counting its Jacobian."""
    pooled = torch.from_numpy(np.concatenate([channel.values for channel in channels]))

    def log_likelihood(transform: AsinhTransform) -> float:
        own = sum(random_walk_log_prob(transform.of_array(channel.values)).sum() for channel in channels)
        return (own + float(transform.slope(pooled).log().sum())) / len(pooled)

    best, most = AsinhTransform(), log_likelihood(AsinhTransform()) + _WORTHWHILE
    for centre, width in itertools.product((*np.quantile(pooled.numpy(), (0.01, 0.99)).tolist(), 0.0), _WIDTHS):
        tried = AsinhTransform(centre, width, 1 / float(AsinhTransform(centre, width, 1.0)(pooled).std()))
        if math.isfinite(score := log_likelihood(tried)) and score > most:
            best, most = tried, score
    return best
