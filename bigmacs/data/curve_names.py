"""Parsing the names of calibration curves: "Marine20", "IntCal20 + NH1" or "60% Marine20 + 40% IntCal20"."""

import functools
import math
import re
from dataclasses import dataclass

CURVE_NAMES = ("IntCal20", "Marine20", "SHCal20", "IntCal13", "Marine13", "SHCal13")
# The post-bomb zones of Hua et al. (2022), from north to south, and the curve that each continues.
ZONES = {"NH1": "IntCal20", "NH2": "IntCal20", "NH3": "IntCal20", "SH3": "SHCal20", "SH1-2": "SHCal20"}
CHOICES = (
    f"{', '.join(CURVE_NAMES)}; a post-bomb zone ({', '.join(ZONES)}); or a mix such as '60% Marine20 + 40% IntCal20'"
)
_TERM = re.compile(r"(?:(?P<percent>\d{1,3}(?:\.\d+)?)%)?(?P<name>[a-z][a-z0-9]*)")
_SPELLED = {name.lower().replace("-", ""): name for name in (*CURVE_NAMES, *ZONES)}


@dataclass(frozen=True)
class Recipe:
    """A calibration curve's `parts`, as (published curve, percentage), and the post-bomb `zone` that extends it."""

    parts: tuple[tuple[str, float], ...]
    zone: str | None = None

    @property
    def marine_share(self) -> float:
        return sum(percent for name, percent in self.parts if name.startswith("Marine")) / 100

    def __str__(self) -> str:
        terms = [name if len(self.parts) == 1 else f"{percent:g}% {name}" for name, percent in self.parts]
        return " + ".join([*terms, self.zone] if self.zone else terms)


@functools.lru_cache(maxsize=1024)
def recipe(text: str) -> Recipe | None:
    """Parse a calibration curve's name, in any letter case and spacing, into its parts; None if it is no such name."""
    terms = [_TERM.fullmatch(term) for term in re.split(r"\+|,|and", re.sub(r"[\s_-]", "", text.lower()))]
    named = [(_SPELLED[term["name"]], term["percent"]) for term in terms if term and term["name"] in _SPELLED]
    if len(dict(named)) != len(terms):
        return None
    zone = named.pop()[0] if named[-1][0] in ZONES and named[-1][1] is None else None
    parts = [(name, float(percent or 100)) for name, percent in named] or [(ZONES[str(zone)], 100.0)]
    if any(name in ZONES for name, _ in parts) or not math.isclose(sum(percent for _, percent in parts), 100):
        return None
    in_order = sorted(parts, key=lambda part: (not part[0].startswith("Marine"), part[0]))
    found = Recipe(tuple(part for part in in_order if part[1]), zone)
    # The sea took up the bomb's carbon late and unevenly, and has no such curve.
    return None if zone and found.marine_share else found


def is_marine(name: str) -> bool:
    """Whether the calibration curve with this name is marine, wholly or in part."""
    return (found := recipe(name)) is not None and found.marine_share > 0


def is_atmospheric(name: str) -> bool:
    """Whether the calibration curve with this name is a published one with no marine part."""
    return (found := recipe(name)) is not None and not found.marine_share


def reservoir_share(name: str) -> float:
    """The share of ΔR that applies on the named curve: the marine share of a mix with a marine part, and else 1."""
    return ((found := recipe(name)) and found.marine_share) or 1.0
