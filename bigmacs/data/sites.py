"""Where a core was taken, and from what."""

import dataclasses
import re
from dataclasses import dataclass
from numbers import Real

from bigmacs.errors import InputError

# Files count longitude east from -180 or from 0. Elevations span the deepest trench and the highest peak.
_RANGES = {"latitude": (-90, 90), "longitude": (-180, 360), "elevation": (-11_100, 8_900)}
# LiPD's archive types that can be cored and dated, and the words for each. The first that fits is taken.
_ARCHIVES = {
    "Peat": "peat|bog|fen|mire|marsh|swamp",
    "LakeSediment": "lake|lacustrine|limnolog|lagoon",
    "MarineSediment": "marine|ocean|sea",
    "FluvialSediment": "fluvial|river",
    "TerrestrialSediment": "terrestrial|loess|soil|dune",
    "Speleothem": "speleothem|stalagmite|cave",
    "Coral": "coral",
}


def archive_type(archive: str | None) -> str | None:
    """LiPD's archive type for a description such as "lake sediment" or "Paleolimnology"; None if none fits."""
    text = (archive or "").lower()
    return next((name for name, words in _ARCHIVES.items() if re.search(rf"\b(pala?e?o?)?({words})", text)), None)


@dataclass(frozen=True)
class Site:
    """A core's site. It goes into the LiPD file, and a polar latitude may draw a warning.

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

    def over(self, other: "Site") -> "Site":
        """This site, with what it leaves unknown taken from `other`."""
        return dataclasses.replace(other, **{key: value for key, value in vars(self).items() if value is not None})
