"""Radiocarbon dates."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from bigmacs.arrays import Floats, Words
from bigmacs.data import activity
from bigmacs.data.curve_names import CHOICES, recipe, reservoir_share
from bigmacs.errors import InputError
from bigmacs.evidence.kind import Kind
from bigmacs.evidence.table import Samples


def _spelled(curve: str | Sequence[str]) -> Words:
    """Each curve's name in its one spelling. The text keeps its width, which is in the digests of checkpoints."""
    given = np.asarray(curve, dtype=str)
    spelled = np.array([str(recipe(name) or name) for name in given.ravel().tolist()], dtype=str)
    return spelled.astype(np.promote_types(spelled.dtype, given.dtype)).reshape(given.shape)


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Radiocarbon(Samples):
    """Radiocarbon dates: the 14C age and its 1σ error, ΔR and its 1σ error (all in kyr), and the curve's name.

    The curve is `custom` or any name that `Curve.named` takes. A sample lies anywhere within its `thickness` about
    its depth, give or take a 1σ `depth_error` (both in m). `reported` is `age`, or the unit given to `from_f14c`.
    """

    label = "radiocarbon"
    age: Floats
    error: Floats
    reservoir: Floats
    reservoir_error: Floats
    curve: Words
    thickness: Floats
    depth_error: Floats
    reported: Words

    def __init__(
        self,
        depth: ArrayLike = (),
        age: ArrayLike = (),
        error: ArrayLike = (),
        reservoir: ArrayLike = 0.0,
        reservoir_error: ArrayLike = 0.0,
        curve: str | Sequence[str] = "Marine20",
        *,
        origin: Sequence[str] | None = None,
        thickness: ArrayLike = 0.0,
        depth_error: ArrayLike = 0.0,
        reported: str | Sequence[str] = "age",
    ) -> None:
        self._fill(
            origin,
            depth=depth,
            age=age,
            error=error,
            reservoir=reservoir,
            reservoir_error=reservoir_error,
            curve=_spelled(curve),
            thickness=thickness,
            depth_error=depth_error,
            reported=reported,
        )
        self._require((self.error >= 0) & (self.reservoir_error >= 0), "an error cannot be negative")
        known = np.array([name == "custom" or recipe(name) is not None for name in self.curve.tolist()], dtype=bool)
        self._require(known, f"the curve must be one of custom, {CHOICES}")
        self._require(np.isin(self.reported, ("age", *activity.MODERN)), "reported must be age, F14C or pMC")

    @classmethod
    def from_f14c(cls, depth: ArrayLike, value: ArrayLike, error: ArrayLike, unit: str = "F14C", **rest: Any) -> Self:
        """Dates from each `value` and its 1σ `error`, in `F14C` (the fraction modern) or `pMC`.

        The `rest` are the constructor's other arguments, by keyword. ΔR is in kyr there too.
        """
        unit = activity.unit_named(unit)
        given = cls(depth, value, error, **rest)
        for origin, measured in zip(given.origin, given.age, strict=True):
            if problem := activity.impossible(measured, unit):
                raise InputError(f"{origin}: {measured:g} {unit} {problem}.")
        age, error = activity.to_age(given.age, given.error, unit)
        columns: dict[str, Any] = given.columns() | {"age": age, "error": error, "reported": unit}
        return cls(**columns)

    @property
    def offset(self) -> Floats:
        """What ΔR adds to each date's curve (kyr). On a mixed curve that is the marine share of it."""
        return self.reservoir * self._reservoir_shares()

    @property
    def offset_error(self) -> Floats:
        """The 1σ error of `offset`."""
        return self.reservoir_error * self._reservoir_shares()

    def _reservoir_shares(self) -> Floats:
        return np.array([reservoir_share(name) for name in self.curve.tolist()])


class RadiocarbonKind(Kind[Radiocarbon]):
    """Radiocarbon dates."""

    name, table = "radiocarbon", Radiocarbon
