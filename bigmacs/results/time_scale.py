"""The time scale that an age model's ages are on, and their conversion to calendar ages."""

from dataclasses import dataclass

import numpy as np

from bigmacs.arrays import Floats


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class TimeScale:
    """The time scale of the target or stack that a core was aligned to, with L draws of that scale's error.

    Attributes:
        name: The name of that target or stack.
        held_by_dates: Whether the ages may depart from the scale to fit the core's own dates, as with benthic δ18O.
        age: [K], increasing (kyr): a grid of ages on the scale. None, like the next two, if it states no error.
        error: [L, K] (kyr): each draw's calendar age less `age`; linear between grid points, and constant beyond them.
        limits: [2, N] (kyr): the least and greatest calendar age at each of the model's depths.
    """

    name: str
    held_by_dates: bool = False
    age: Floats | None = None
    error: Floats | None = None
    limits: Floats | None = None

    @property
    def has_error(self) -> bool:
        """Whether the scale states an error, without which there are no absolute ages."""
        return self.error is not None

    def to_calendar(self, draws: Floats) -> Floats:
        """Convert `draws` [L, N] of age on this scale to calendar ages, each by its own draw of the scale's error."""
        if self.age is None or self.error is None or self.limits is None:
            raise ValueError(f"{self.name} states no age error")
        pairs = zip(draws, self.error, strict=True)
        moved = np.array([draw + np.interp(draw, self.age, error) for draw, error in pairs])
        return moved.clip(*self.limits, out=moved)

    def __repr__(self) -> str:
        return f"TimeScale({self.name!r}, {'with' if self.has_error else 'with no'} age error)"
