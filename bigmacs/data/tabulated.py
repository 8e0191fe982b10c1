"""A Gaussian's mean and σ tabulated against age: the base class of calibration curves and of stacks."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from bigmacs.arrays import Floats
from bigmacs.errors import InputError


@dataclass(frozen=True, init=False, eq=False, repr=False)
class TabulatedGaussian:
    """Rows of age (kyr), mean and σ, sorted by age and read between rows by linear interpolation."""

    name: str
    age: Floats
    mean: Floats
    sigma: Floats

    def __init__(self, name: str, age: ArrayLike, mean: ArrayLike, sigma: ArrayLike) -> None:
        try:
            table = np.array(np.broadcast_arrays(age, mean, sigma), dtype=float).reshape(3, -1)
        except (TypeError, ValueError) as error:
            raise InputError(f"{name}: age, mean and sigma must be numbers, as many of each ({error}).") from None
        table = table[:, np.argsort(table[0], kind="stable")]
        if table.shape[1] < 2:
            raise InputError(f"{name}: at least two rows are needed.")
        for holds, problem in (
            (np.isfinite(table).all(axis=0), "has a value that is not a finite number"),
            (table[2] > 0, "has a sigma that is not above 0"),
            (np.diff(table[0], prepend=-np.inf) > 0, "is given twice"),
        ):
            if not holds.all():
                raise InputError(f"{name}: the row at {table[0, np.argmin(holds)]:g} ka {problem}.")
        vars(self).update(zip(("name", "age", "mean", "sigma"), (name, *np.ascontiguousarray(table)), strict=True))

    def at(self, age: ArrayLike) -> tuple[Floats, Floats]:
        """The mean and σ at `age`; NaN outside the table."""
        at = np.asarray(age, dtype=float)
        mean, sigma = (np.interp(at, self.age, each, left=np.nan, right=np.nan) for each in (self.mean, self.sigma))
        return mean, sigma

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.name!r}, {self.age[0]:g} to {self.age[-1]:g} ka, {len(self.age)} rows)"
