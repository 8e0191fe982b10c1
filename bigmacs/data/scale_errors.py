"""The error of a target's or a stack's own time scale, as a Gaussian process. docs/proxies.md gives the model."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from bigmacs.arrays import Floats
from bigmacs.errors import InputError

ErrorKind = Literal["counted", "smooth"]

# A scale keeps its order only while its error changes by less than 1 kyr per kyr. σ may change by this much,
_STEEPEST = 0.3
# and an error lasts for this many σ, so that a duration is wrong by a tenth where σ is level.
_SIGMAS_HELD = 10.0
# It also lasts for this share of the age, since older scales rest on ties that lie further apart.
_SHARE_HELD = 0.05
# Counting starts from next to no error, and loses no more than rounding does. Both are shares of the greatest.
_COUNTED_START, _ROUNDING = 0.05, 0.005
# It also adds error in each of so many equal stretches. An error that levels off was not counted.
_STRETCHES = 10


@dataclass(frozen=True, eq=False)
class ScaleError:
    """The 1σ error `sigma` (kyr) of a time scale at each increasing `age`. A `counted` error accumulates with age."""

    age: Floats
    sigma: Floats
    kind: ErrorKind

    @staticmethod
    def of(owner: str, age: Floats, sigma: Floats, kind: ErrorKind | None) -> "ScaleError | None":
        """The scale's error from stated σ, interpolated where NaN; None if all are. A missing `kind` is inferred."""
        if kind not in (None, "counted", "smooth"):
            raise InputError(f"{owner}: error_kind must be counted or smooth, not {kind!r}.")
        if not (known := ~np.isnan(sigma)).any():
            return None
        if (wrong := (sigma < 0) | np.isinf(sigma)).any():
            raise InputError(f"{owner}: the age error at {age[wrong][0]:g} ka is negative or infinite.")
        if np.median(sigma[known]) > max(np.ptp(age), np.abs(age).max()) / 2:
            raise InputError(f"{owner}: its age errors are as large as its ages. They are in kyr, not in years.")
        last = age[known][-1]
        sigma = np.interp(age, age[known], sigma[known]) * (np.maximum(age / last, 1) if last > 0 else 1)
        return ScaleError(age, sigma, kind or ("counted" if _looks_counted(age, sigma) else "smooth"))

    def lipschitz_sigma(self) -> Floats:
        """The stated σ (kyr), raised just enough to bound its slope, so that ages plus an error stay in order."""
        slope = _STEEPEST * self.age
        onward = np.maximum.accumulate(self.sigma + slope) - slope
        return np.maximum(onward, np.maximum.accumulate((self.sigma - slope)[::-1])[::-1] + slope)

    def warped_age(self) -> Floats:
        """The warped age s of the kernel exp(-(s - s')² / 2): log σ if counted, else ∫ d(age) / correlation time."""
        sigma = self.lipschitz_sigma()
        if self.kind == "counted":
            # What has been miscounted stays miscounted: errors part only as far as new error is added.
            return np.log(np.maximum.accumulate(sigma) + 1e-3 * sigma.max() + 1e-12)
        lasts = np.maximum(np.maximum(_SIGMAS_HELD * sigma, _SHARE_HELD * self.age), 1e-3 * np.ptp(self.age))
        return np.r_[0, np.cumsum(np.diff(self.age) * 2 / (lasts[1:] + lasts[:-1]))]


def _looks_counted(age: Floats, sigma: Floats) -> bool:
    never_falls = (np.maximum.accumulate(sigma) - sigma <= _ROUNDING * sigma.max()).all()
    keeps_growing = (np.diff(np.interp(np.linspace(age[0], age[-1], _STRETCHES + 1), age, sigma)) > 0).all()
    return bool(never_falls and keeps_growing and sigma[0] < _COUNTED_START * sigma[-1])
