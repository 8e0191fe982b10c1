"""The likelihood of calendar ages: Gaussian, uniform or one-sided."""

from abc import abstractmethod

import numpy as np

from bigmacs.arrays import Floats
from bigmacs.evidence import Ages
from sagpr import AnchorEmission, Emission

# An age given without an error is taken to be good to about a month (kyr).
LEAST_ERROR = 1e-4
_KINDS = {"gaussian": "gaussian", "uniform": "uniform", "older_than": "above", "younger_than": "below"}


class UncertainDepths(Emission):
    """A channel whose samples' depths have the standard deviations `depth_sigma` [M] (m), which widen their ages."""

    depth_sigma: Floats

    @abstractmethod
    def set_slopes(self, slopes: Floats) -> None:
        """Convert `depth_sigma` to age by the age model's `slopes` [M] (kyr per m) at the samples."""


def channels(positions: Floats, ages: Ages) -> list[Emission]:
    """One channel for the ages at exact depths, and one for those at uncertain depths, if there are any."""
    groups = ((ages.depth_sigma == 0, age_emission), (ages.depth_sigma > 0, AgesAtUncertainDepths))
    return [channel(positions[rows], ages[rows]) for rows, channel in groups if rows.any()]


def age_emission(positions: Floats, ages: Ages) -> AnchorEmission:
    """The channel of ages at exact depths, which anchor the latent axis."""
    return AnchorEmission(positions, ages.age, _floored_errors(ages), [_KINDS[kind] for kind in ages.kind])


def _floored_errors(ages: Ages) -> Floats:
    """The ages' errors (kyr), with those of two-sided ages raised to at least `LEAST_ERROR`."""
    return np.where(np.isin(ages.kind, ("older_than", "younger_than")), ages.error, np.maximum(ages.error, LEAST_ERROR))


class AgesAtUncertainDepths(AnchorEmission, UncertainDepths):
    """Ages at uncertain depths. That softens both ends of a uniform age, which therefore becomes two one-sided ones."""

    def __init__(self, positions: Floats, ages: Ages) -> None:
        ranged = ages.kind == "uniform"
        rows = np.r_[np.arange(len(ages)), np.flatnonzero(ranged)]
        age = np.r_[ages.age - ranged * ages.error, (ages.age + ages.error)[ranged]]
        kinds = [_KINDS[kind] for kind in np.where(ranged, "older_than", ages.kind)] + ["below"] * ranged.sum()
        self.stated_error, self.depth_sigma = (~ranged * _floored_errors(ages))[rows], ages.depth_sigma[rows]
        super().__init__(positions[rows], age, self.stated_error, kinds)

    def set_slopes(self, slopes: Floats) -> None:
        _, error, _ = self.values.T
        error.copy_(error.new_tensor(np.hypot(self.stated_error, self.depth_sigma * slopes).clip(min=LEAST_ERROR)))
