"""Where a core was taken, and from what."""

from dataclasses import dataclass
from numbers import Real

from bigmacs.errors import InputError

# Files count longitude east from -180 or from 0. Elevations span the deepest trench and the highest peak.
_RANGES = {"latitude": (-90, 90), "longitude": (-180, 360), "elevation": (-11_100, 8_900)}


@dataclass(frozen=True)
class Site:
    """A core's site. None of it changes an age: it goes into the LiPD file, and the latitude may draw a warning.

    Attributes:
        latitude: Degrees north.
        longitude: Degrees east.
        elevation: Metres above sea level, so negative on the sea floor.
        archive: What was cored, such as "marine sediment", "lake sediment" or "peat".
    """

    latitude: float | None = None
    longitude: float | None = None
    elevation: float | None = None
    archive: str | None = None

    def __post_init__(self) -> None:
        for name, (low, high) in _RANGES.items():
            if (value := getattr(self, name)) is not None:
                if not isinstance(value, Real) or not low <= float(value) <= high:
                    raise InputError(f"A site's {name} must be a number from {low} to {high}, not {value!r}.")
                object.__setattr__(self, name, float(value))
        if not isinstance(self.archive, str | None):
            raise InputError(f"A site's archive must be text, such as 'peat', not {self.archive!r}.")
