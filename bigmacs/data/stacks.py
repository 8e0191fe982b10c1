"""Benthic δ18O stacks: the targets that cores are aligned to."""

import numpy as np

from bigmacs.data.downloads import MATLAB_DEFAULT_STACK, STACK_NAMES, fetch_stack
from bigmacs.data.series import Series
from bigmacs.errors import InputError

# The youngest and oldest age (ka) and the lightest mean (‰) of each published stack.
_OUTLINES = {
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


class Stack(Series):
    """A stack: the `mean` δ18O and the σ of single measurements about it (‰) at each `age` (kyr)."""

    @staticmethod
    def is_published(name: str) -> bool:
        """Whether `named` knows this name."""
        return name.lower() in _OFFICIAL

    @staticmethod
    def named(name: str) -> "Stack":
        """A published stack such as DNEA, LR04 or Prob-Stack, in any letter case. It is downloaded on first use."""
        official = _official(name)
        age, mean, sigma = np.loadtxt(fetch_stack(official), skiprows=1).T
        # ISA has one row whose σ is 0, which no measurement could meet. It takes its neighbours' σ.
        return Stack(official, age, mean, np.interp(age, age[sigma > 0], sigma[sigma > 0]))

    def between(self, youngest: float | None, oldest: float | None) -> "Stack":
        """The part of the stack between two ages. None keeps that end."""
        low = self.age[0] if youngest is None else max(youngest, self.age[0])
        high = self.age[-1] if oldest is None else min(oldest, self.age[-1])
        if low >= high:
            raise InputError(
                f"Stack {self.name} spans {self.age[0]:g} to {self.age[-1]:g} ka, outside the ages asked for."
            )
        age = np.r_[low, self.age[(self.age > low + 1e-9) & (self.age < high - 1e-9)], high]
        return Stack(self.name, age, *self.at(age))


def _official(name: str) -> str:
    if name.lower() not in _OFFICIAL:
        raise InputError(f"There is no stack named {name!r}. Choose from {', '.join(STACK_NAMES)}, or give a file.")
    return _OFFICIAL[name.lower()]


def outline(name: str) -> Stack:
    """As much of a published stack as the checks read, without a download. Nothing can be aligned to it."""
    young, old, lightest = _OUTLINES[official := _official(name)]
    return Stack(official, [young, old], lightest, 1.0)
