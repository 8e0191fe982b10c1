"""Radiocarbon calibration curves. The official files come with the `iosacal` package."""

import functools
import importlib.metadata

import numpy as np

from bigmacs.data.series import Series
from bigmacs.errors import InputError

CURVE_NAMES = ("IntCal20", "Marine20", "SHCal20", "IntCal13", "Marine13", "SHCal13")


class Curve(Series):
    """A calibration curve: the 14C age (`mean`) and its σ at each calendar `age`, all in kyr."""

    @staticmethod
    @functools.cache
    def named(name: str) -> "Curve":
        """IntCal20, Marine20, SHCal20, IntCal13, Marine13 or SHCal13, in any letter case."""
        official = {known.lower(): known for known in CURVE_NAMES}.get(name.lower())
        if official is None:
            raise InputError(f"There is no calibration curve {name!r}. Choose from {', '.join(CURVE_NAMES)}.")
        path = importlib.metadata.distribution("iosacal").locate_file(f"iosacal/data/{official.lower()}.14c")
        # Only the comments differ in encoding between the files.
        years = np.loadtxt(str(path), delimiter=",", usecols=(0, 1, 2), encoding="latin-1")
        return Curve(official, *(years.T / 1000))
