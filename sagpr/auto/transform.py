"""A monotone transform of the values, under which tall peaks and a quiet baseline both count."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.ndimage
import torch
from torch import Tensor

from sagpr.auto.series import NEGLIGIBLE, Array, Channel
from sagpr.emissions.student import student_log_prob

# So wide that the transform is a straight line.
_STRAIGHT = 1e4
_WIDTHS = (1.0, 0.3, 0.1, 0.03, 0.01)
# A transform bends the smooth curves that a GP is good at, so it must gain this much log evidence for each value.
_WORTHWHILE = 0.1
_NEIGHBOURS = 10


@dataclass(frozen=True)
class Transform:
    """T(u) = gain × asinh((u - centre) / width): straight near the centre, and a logarithm far from it."""

    centre: float = 0.0
    width: float = _STRAIGHT
    gain: float = _STRAIGHT

    @property
    def straight(self) -> bool:
        """Whether it leaves the shape of the values as it is."""
        return self.gain == _STRAIGHT

    def __call__(self, values: Tensor) -> Tensor:
        return self.gain * torch.asinh((values - self.centre) / self.width)

    def of(self, values: Array) -> Array:
        """The same for an array."""
        return self(torch.from_numpy(values)).numpy()

    def slope(self, values: Tensor) -> Tensor:
        """T′ at these values."""
        return self.gain * ((values - self.centre).square() + self.width**2).rsqrt()

    def error(self, values: Tensor, errors: Tensor) -> Tensor:
        """How far these errors can move the transformed values. The slope alone would shrink an error of 100%."""
        centre = self(values)
        return torch.maximum(self(values + errors) - centre, centre - self(values - errors))

    def inverse(self, transformed: Tensor) -> Tensor:
        """The values that give these."""
        return self.centre + self.width * torch.sinh(transformed / self.gain)

    def rescaled(self, offset: float, factor: float) -> "Transform":
        """The one that gives the same for `factor` times the values, plus `offset`."""
        return Transform(self.centre * factor + offset, self.width * factor, self.gain)


def self_prediction(values: Array) -> Array:
    """[M]: the log density of each value given the one before, by a random walk whose steps are like those nearby."""
    steps = np.diff(values, prepend=values[1])
    nearby = scipy.ndimage.uniform_filter1d(steps**2, _NEIGHBOURS + 1, mode="mirror") * (_NEIGHBOURS + 1) - steps**2
    variance = nearby.clip(min=0) / _NEIGHBOURS + NEGLIGIBLE**2
    return student_log_prob(torch.from_numpy(steps), torch.from_numpy(variance), 2.0, 1.0).numpy()


def choose_transform(channels: Sequence[Channel]) -> Transform:
    """The transform under which each signal predicts its own values best. It needs no alignment."""
    pooled = torch.from_numpy(np.concatenate([channel.values for channel in channels]))

    def evidence(transform: Transform) -> float:
        own = sum(self_prediction(transform.of(channel.values)).sum() for channel in channels)
        return (own + float(transform.slope(pooled).log().sum())) / len(pooled)

    best, most = Transform(), evidence(Transform()) + _WORTHWHILE
    for centre, width in itertools.product((*np.quantile(pooled.numpy(), (0.01, 0.99)).tolist(), 0.0), _WIDTHS):
        tried = Transform(centre, width, 1 / float(Transform(centre, width, 1.0)(pooled).std()))
        if math.isfinite(score := evidence(tried)) and score > most:
            best, most = tried, score
    return best
