"""Benthic δ18O stacks: the targets that cores are aligned to."""

import numpy as np
from numpy.typing import ArrayLike

from bigmacs.arrays import Floats
from bigmacs.data.downloads import MATLAB_DEFAULT_STACK, STACK_NAMES, fetch_stack
from bigmacs.data.scale_errors import ScaleError
from bigmacs.data.tabulated import TabulatedGaussian
from bigmacs.data.targets import DatedRecord
from bigmacs.errors import InputError

# The youngest and oldest age (ka) and the lightest mean (‰) of each published stack.
_STUBS = {
    "DNEA": (0, 150, 3.02),
    "ITWA": (0, 60, 2.78),
    "DNA": (0, 150, 3.08),
    "DSA": (0, 150, 3.11),
    "DP": (0, 145, 3.26),
    "DI": (0, 145, 3.20),
    "INA": (0, 150, 2.83),
    "ISA": (0, 140, 2.87),
    "IP": (0, 145, 2.91),
    "II": (1.5, 145, 2.96),
    "GLOBAL": (0, 150, 3.21),
    "LR04": (0, 5320, 2.65),
    "Prob-Stack": (0, 5000, 2.82),
    MATLAB_DEFAULT_STACK: (0, 5320, 2.65),
}
_OFFICIAL = {name.lower(): name for name in (*STACK_NAMES, MATLAB_DEFAULT_STACK)}
# Lisiecki and Raymo (2005) put the uncertainty of LR04's ages at 4 kyr to 1 Ma, 6 to 3 Ma, 15 to 4 Ma, 30 to 5 Ma and
# 40 beyond, and name no probability. They are read as 1σ, the wider reading. The youngest part is dated by radiocarbon,
# so there σ is a tenth of the age. σ (kyr) by age (ka):
_LR04_ERROR = {0: 0, 40: 4, 1000: 4, 1001: 6, 3000: 6, 3001: 15, 4000: 15, 4001: 30, 5000: 30, 5001: 40}
_ON_LR04_SCALE = ("LR04", "Prob-Stack", MATLAB_DEFAULT_STACK)
# The name of every stack that a run builds.
BUILT = "built"


class Stack(TabulatedGaussian):
    """A stack: the `mean` δ18O and the σ of single measurements about it (‰) at each `age` (kyr).

    Attributes:
        age_error: The 1σ error (kyr) of each age, or None if it states none. It may be given as one value.
        proxy: None for benthic δ18O. Otherwise the name of the proxy that was stacked, in whose units it is.
    """

    age_error: Floats | None
    proxy: str | None

    def __init__(
        self,
        name: str,
        age: ArrayLike,
        mean: ArrayLike,
        sigma: ArrayLike,
        age_error: ArrayLike | None = None,
        proxy: str | None = None,
    ) -> None:
        super().__init__(name, age, mean, sigma)
        try:
            given = np.broadcast_to(np.asarray(np.nan if age_error is None else age_error, dtype=float), self.age.shape)
        except (TypeError, ValueError):
            raise InputError(f"{name}: age_error must be one number, or one for each age.") from None
        error = ScaleError.of(name, self.age, given[np.argsort(np.ravel(np.asarray(age)), kind="stable")], "smooth")
        vars(self).update(age_error=error and error.sigma, proxy=proxy)

    @property
    def scale_error(self) -> ScaleError | None:
        """The error of the stack's time scale, or None if it states none."""
        return None if self.age_error is None else ScaleError(self.age, self.age_error, "smooth")

    def as_target(self) -> DatedRecord:
        """The stack's mean as a dated record, to which any proxy can be aligned."""
        label = self.proxy or "Benthic δ¹⁸O (‰)"
        return DatedRecord(self.name, self.age, self.mean, self.age_error, error_kind="smooth", label=label)

    @staticmethod
    def is_published(name: str) -> bool:
        """Whether `name` is that of a published stack, in any letter case."""
        return name.lower() in _OFFICIAL

    @staticmethod
    def named(name: str) -> "Stack":
        """A published stack such as DNEA, LR04 or Prob-Stack, in any letter case. It is downloaded on first use."""
        official = _official(name)
        age, mean, sigma = np.loadtxt(fetch_stack(official), skiprows=1, encoding="latin-1").T
        # ISA has one row whose σ is 0, which no measurement could meet. It takes its neighbours' σ.
        sigma = np.interp(age, age[sigma > 0], sigma[sigma > 0])
        return Stack(official, age, mean, sigma, _published_error(official, age))

    def between(self, youngest: float | None, oldest: float | None) -> "Stack":
        """The part of the stack between two ages (kyr). None leaves that end of the stack as it is."""
        first, last = self.age[[0, -1]]
        low = first if youngest is None else max(youngest, first)
        high = last if oldest is None else min(oldest, last)
        if low >= high:
            raise InputError(f"Stack {self.name} spans {first:g} to {last:g} ka, outside the ages asked for.")
        age = np.r_[low, self.age[(self.age > low + 1e-9) & (self.age < high - 1e-9)], high]
        error = None if self.age_error is None else np.interp(age, self.age, self.age_error)
        return Stack(self.name, age, *self.at(age), error, self.proxy)


def scale_name(name: str) -> str:
    """A target's or stack's name as it reads in a sentence: unchanged, but "the built stack" for a built one."""
    return "the built stack" if name == BUILT else name


def _official(name: str) -> str:
    if name.lower() not in _OFFICIAL:
        raise InputError(f"There is no stack named {name!r}. Choose from {', '.join(STACK_NAMES)}, or give a file.")
    return _OFFICIAL[name.lower()]


def _published_error(official: str, age: Floats) -> Floats | None:
    """The 1σ error (kyr) at each `age` of a published stack's time scale, or None if it states none."""
    return np.interp(age, list(_LR04_ERROR), list(_LR04_ERROR.values())) if official in _ON_LR04_SCALE else None


def stub_stack(name: str) -> Stack:
    """A flat stand-in for a published stack, with its ages' range and error and its lowest δ18O. Nothing is fetched."""
    young, old, lightest = _STUBS[official := _official(name)]
    age = np.unique(np.clip([*_LR04_ERROR, old], young, old)).astype(float)
    return Stack(official, age, lightest, 1.0, _published_error(official, age))
