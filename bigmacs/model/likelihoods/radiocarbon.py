"""The likelihood of radiocarbon dates given a calibration curve."""

from abc import abstractmethod
from collections.abc import Callable

import numpy as np
from torch import Tensor

from bigmacs.arrays import Floats, Mask
from bigmacs.cores import Core
from bigmacs.data import Curve
from bigmacs.data.activity import MEAN_LIFE
from bigmacs.evidence import Radiocarbon
from bigmacs.model.depth_axis import position
from bigmacs.model.likelihoods.ages import UncertainDepths
from sagpr import Profile, TableProfile
from sagpr.extension import student_log_prob

# A layer's plants grew over a year at the least (kyr), which matters only on the bomb's monthly curve.
_YEAR = 1e-3
# The bomb's peak lasts a quarter of a first cell, so it takes three or four of these points.
_QUADRATURE = np.polynomial.legendre.leggauss(12)


def date_channels(core: Core, law: Callable[[Floats, Radiocarbon, Curve], "DateEmission"]) -> list["DateEmission"]:
    """One likelihood, built by `law`, for the core's dates on each calibration curve, in order of the curves' names."""
    by_curve = {name: core.radiocarbon[core.radiocarbon.curve == name] for name in sorted(set(core.radiocarbon.curve))}
    return [law(position(core, dates.depth), dates, core.curve(name)) for name, dates in by_curve.items()]


def curve_profile(curve: Curve) -> TableProfile:
    """A calibration curve as a profile, extrapolated with a slope of 1: held flat, it would fit any older age."""
    far = np.r_[-1e5, np.zeros(len(curve.age)), 1e5]
    age, mean, sigma = (np.pad(column, 1, "edge") for column in (curve.age, curve.mean, curve.sigma))
    return TableProfile(age + far, mean + far, sigma)


class DateEmission(UncertainDepths):
    """Radiocarbon dates on one curve: 14C age = curve(z) + ΔR + an error, whose distribution a subclass gives.

    A date's stated variance is curve² + laboratory² + reservoir². The columns of `values` are its age less ΔR, and its
    own variance. If any date needs them, three more follow: the part of that variance which is Gaussian in F14C, the σ
    of the ΔR error that it shares with other dates, and the σ of the ages that its sample spans.

    Args:
        in_f14c: [M]: which dates have a laboratory error that is Gaussian in F14C, and not in age.
        shared: The share of ΔR's variance that is left out of the dates' own, for `common_error` to supply.
    """

    absolute = True

    def __init__(self, positions: Floats, dates: Radiocarbon, curve: Curve, in_f14c: Mask, shared: float = 0) -> None:
        values = np.c_[dates.age - dates.offset, dates.error**2 + (1 - shared) * dates.offset_error**2]
        more = np.c_[in_f14c * dates.error**2, np.sqrt(shared) * dates.offset_error, dates.depth_sigma]
        super().__init__(positions, np.c_[values, more] if more.any() else values)
        self.curve, self.depth_sigma = curve_profile(curve), dates.depth_sigma

    @abstractmethod
    def error_log_prob(self, error: Tensor, stated: Tensor, in_f14c: Tensor | None, age: Tensor) -> Tensor:
        """The log density of an `error`, given its `stated` variance, the part of that `in_f14c`, and the `age`."""

    def inlier_variance(self, stated: Tensor, age: Tensor) -> Tensor:
        """The variance of a date that is no outlier, given its `stated` variance and its calendar `age`."""
        return stated

    def common_error(self, draws: int | None = None) -> Tensor | float:
        """The ΔR error that the dates share, in its own σ: its quadrature nodes, or its first `draws` draws [L, 1]."""
        return 0.0

    def set_slopes(self, slopes: Floats) -> None:
        *_, age_sigma = self.values.T
        age_sigma.copy_(age_sigma.new_tensor(self.depth_sigma * slopes))

    def log_prob(self, values: Tensor, latent: Tensor, profile: Profile) -> Tensor:
        return self.error_log_prob(*self._errors(values, latent, None, self.common_error()), latent)

    def cell_log_prob(self, values: Tensor, latent: Tensor, width: Tensor, profile: Profile) -> Tensor:
        return self.error_log_prob(*self._errors(values, latent, width, self.common_error()), latent)

    def residuals(self, latent: Tensor) -> Tensor:
        """[L, M]: each date's distance from the curve in the first L draws, in standard deviations."""
        error, stated, in_f14c = self._errors(self.values, latent, None, self.common_error(len(latent)))
        variance = self.inlier_variance(stated, latent)
        return symmetrised(error, variance, in_f14c) / variance.sqrt()

    def _errors(
        self, values: Tensor, latent: Tensor, width: Tensor | None, common: Tensor | float
    ) -> tuple[Tensor, Tensor, Tensor | None]:
        """Each date's 14C age less the curve's at `latent`, its stated variance, and the part Gaussian in F14C."""
        age, own, *more = values.T
        in_f14c, common_sigma, age_sigma = more or own.new_zeros(3)
        if (post_bomb := bool(self.curve.grid[1] < 0)) or self.depth_sigma.any():
            spanned = 12 * age_sigma.square() + post_bomb * _YEAR**2 + (0 if width is None else width.square())
            mean, variance = _mean_over_ages(self.curve, latent, spanned.sqrt())
        else:
            mean, variance = self.curve.moments(latent) if width is None else self.curve.cell_moments(latent, width)
        if not more:
            return age - mean, variance + own, None
        return age - mean - common * common_sigma, variance + own, in_f14c if in_f14c.any() else None


def _mean_over_ages(curve: Profile, latent: Tensor, width: Tensor) -> tuple[Tensor, Tensor]:
    """The mean and variance of a curve over ranges of age of this `width` about `latent`, by quadrature."""
    nodes, weights = (latent.new_tensor(part) for part in _QUADRATURE)
    mean, variance = curve.moments(latent[..., None] + width[..., None] * nodes / 2)
    centre = mean @ weights / 2
    return centre, (variance + (mean - centre[..., None]).square()) @ weights / 2


def symmetrised(error: Tensor, variance: Tensor, in_f14c: Tensor | None) -> Tensor:
    """Map an `error` e in 14C age to the symmetric (exp(b (e + c)) - 1) / b, where b = (in_f14c / variance)² / τ.

    `in_f14c` is the part of the `variance` that is Gaussian in F14C. With all of it, this is the error in F14C times
    τ/F, and with none, e itself. Between, b and c match the convolution of the two parts, to first order in σ/τ.
    """
    if in_f14c is None:
        return error
    share = in_f14c / variance
    bend = (share.square() / MEAN_LIFE).clamp(min=1e-12)
    return (bend * (error + 1.5 * share * (variance - in_f14c) / MEAN_LIFE)).expm1() / bend


class StudentDates(DateEmission):
    """Dates with Student-t errors: 2a degrees of freedom, and b/a times the stated variance. `shape` is (a, b).

    As in the published models, that is in 14C age, unless the date was reported as an activity.
    """

    def __init__(self, positions: Floats, dates: Radiocarbon, curve: Curve, shape: tuple[float, float]) -> None:
        super().__init__(positions, dates, curve, dates.reported != "age")
        self.a, self.b = shape

    def error_log_prob(self, error: Tensor, stated: Tensor, in_f14c: Tensor | None, age: Tensor) -> Tensor:
        return student_log_prob(symmetrised(error, stated, in_f14c), stated, self.a, self.b)
