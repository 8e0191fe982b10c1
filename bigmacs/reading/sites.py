"""Apply the site options (location, archive and post-bomb zone) to a core, whatever it was read from."""

import dataclasses

import numpy as np

from bigmacs.cores import Core
from bigmacs.data import ZONES, Site, recipe
from bigmacs.errors import Note
from bigmacs.reading.options import ReadOptions, option

SITE_OPTIONS = ("post_bomb", *(field.name for field in dataclasses.fields(Site)))


def at_site(core: Core, options: ReadOptions, notes: list[Note]) -> Core:
    """The core with the options' site and post-bomb zone. They override its files, but not a date's own zone."""
    core = dataclasses.replace(core, site=options.site().over(core.site))
    if not (zone := options.post_bomb) or not len(dates := core.radiocarbon):
        return core
    curves = [str(recipe(f"{name} + {zone}") or name) for name in dates.curve.tolist()]
    if not any((found := recipe(name)) and found.zone for name in curves):
        message = f"{option('post_bomb')} has no effect: a zone continues IntCal20 or SHCal20, and no date is on those."
        notes.append(Note(message, core.name))
        return core
    if other := sorted(set(dates.curve.tolist()) & set(ZONES.values()) - {ZONES[zone]}):
        notes.append(Note(f"The zone {zone} is of another hemisphere than {other[0]}, which it continues.", core.name))
    notes.append(Note(f"Its dates on atmospheric curves go on past 1950 in the zone {zone}.", core.name, "info"))
    return dataclasses.replace(core, radiocarbon=dataclasses.replace(dates, curve=np.array(curves)))
