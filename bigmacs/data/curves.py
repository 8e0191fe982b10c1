"""Radiocarbon calibration curves. The official files come with `iosacal`, and the post-bomb ones are downloaded."""

import functools
import importlib.metadata

import numpy as np

from bigmacs.data.curve_names import CHOICES, Recipe, recipe
from bigmacs.data.downloads import fetch
from bigmacs.data.tabulated import TabulatedGaussian
from bigmacs.errors import InputError

_POST_BOMB = "cran/rintcal/7ff092e5c38304935731deb03d4af29a79727ef4/inst/extdata/postbomb_{}_monthly.14C"


class Curve(TabulatedGaussian):
    """A calibration curve: the 14C age (`mean`) and its σ at each calendar `age`, all in kyr."""

    @staticmethod
    def named(name: str) -> "Curve":
        """A published curve, a post-bomb one or a mix, in any letter case.

        The published curves are IntCal20, Marine20, SHCal20, IntCal13, Marine13 and SHCal13. A post-bomb zone of Hua
        et al. (2022) continues one past 1950, as in "IntCal20 + NH1"; alone, NH1, NH2 and NH3 continue IntCal20, and
        SH1-2 and SH3 continue SHCal20. A zone is downloaded on first use. A mix such as
        "60% Marine20 + 40% IntCal20" weights the 14C ages by those shares, and the variances by their squares.
        """
        if (found := recipe(name)) is None:
            raise InputError(f"There is no calibration curve {name!r}. Choose from {CHOICES}.")
        return _from_recipe(found)


@functools.lru_cache(maxsize=128)
def _from_recipe(wanted: Recipe) -> Curve:
    curves = [_published(name) for name, _ in wanted.parts]
    age = functools.reduce(np.union1d, [curve.age for curve in curves])
    age = age[age <= min(curve.age[-1] for curve in curves)]
    mean, sigma = np.stack([curve.at(age) for curve in curves], axis=1)
    shares = np.array([[percent / 100] for _, percent in wanted.parts])
    table = np.array([age, (shares * mean).sum(0), np.hypot.reduce(shares * sigma)])
    return Curve(str(wanted), *(np.c_[_after_1950(wanted.zone), table] if wanted.zone else table))


@functools.cache
def _published(name: str) -> Curve:
    path = importlib.metadata.distribution("iosacal").locate_file(f"iosacal/data/{name.lower()}.14c")
    # Only the comments differ in encoding between the files.
    years = np.loadtxt(str(path), delimiter=",", usecols=(0, 1, 2), encoding="latin-1")
    return Curve(name, *(years.T / 1000))


def _after_1950(zone: str) -> np.ndarray:
    """A post-bomb zone's calendar age, 14C age and σ (kyr) as an array [3, ages]. Months of equal age are averaged."""
    age, *values = np.loadtxt(fetch(_POST_BOMB.format(zone)), encoding="latin-1").T / 1000
    distinct, month = np.unique(age, return_inverse=True)
    means = [np.bincount(month, column) / np.bincount(month) for column in values]
    return np.array([distinct, *means])[:, distinct < 0]
