"""Which of a core's rows a run uses."""

import dataclasses

import numpy as np

from bigmacs.data.cores import D18O, TABLES, Core, Radiocarbon
from bigmacs.errors import InputError, Note
from bigmacs.settings import Settings

# The tables that break the sedimentation at a depth, and what to do about two of their rows at one depth.
_BREAKS = {"hiatuses": "Join them.", "boundaries": "Give it once."}


def select(core: Core, settings: Settings) -> tuple[Core, list[Note]]:
    """The core with its settings filled in, less the rows that they or its slumps leave out, and a note of each."""
    own = core.settings.over(settings.core)
    tables = {name: getattr(core, name) for name in TABLES}
    notes = []
    for name, empty, keeps in (("d18o", D18O(), "radiocarbon"), ("radiocarbon", Radiocarbon(), "d18o")):
        if settings.proxies == keeps and len(tables[name]):
            notes.append(
                Note(f"Its {len(tables[name])} {empty.label} rows are not used: proxies is {keeps}.", core.name, "info")
            )
            tables[name] = empty

    for number, proxy in enumerate(core.proxies):
        if settings.proxies == "radiocarbon" and proxy.target is not None:
            notes.append(Note(f"Its {proxy.name} is not aligned: proxies is radiocarbon.", core.name, "info"))
        tables[f"proxy {number}"] = proxy.aligned_to(None, None) if settings.proxies == "radiocarbon" else proxy

    top = -np.inf if own.start_depth is None else own.start_depth
    bottom = np.inf if own.end_depth is None else own.end_depth
    for name, table in tables.items():
        outside = (getattr(table, "bottom", table.depth) < top) | (table.depth > bottom)
        slumped = ((table.depth[:, None] > core.slumps.depth) & (table.depth[:, None] < core.slumps.bottom)).any(1)
        # A hiatus lies just below its depth, so one at the top of a slump is within it.
        within = slumped | (np.isin(table.depth, core.slumps.depth) & (name == "hiatuses"))
        if name in _BREAKS and within.any():
            raise InputError(
                f"{core.name}: a {table.label} lies within a slump ({table.origin[within][0]}). Move it to its bottom."
            )
        # What a slump holds was formed elsewhere and earlier, so it does not date the slump.
        reworked = slumped & ~outside & (name in ("d18o", "radiocarbon") or name not in TABLES)
        for rows, why in ((outside, "outside start_depth and end_depth"), (reworked, "within a slump")):
            if rows.any():
                first = table.origin[rows][0]
                notes.append(
                    Note(
                        f"{rows.sum()} {table.label} rows are not used: they lie {why}. The first is {first}.",
                        core.name,
                        "info",
                    )
                )
        tables[name] = table[~outside & ~reworked]
    for name, advice in _BREAKS.items():
        if (twice := np.diff(tables[name].depth) < 1e-5).any():
            both = " and ".join(tables[name].origin[twice.argmax() :][:2])
            raise InputError(f"{core.name}: two {name} lie at one depth ({both}). {advice}")
    proxies = [tables.pop(name) for name in list(tables) if name not in TABLES]
    return dataclasses.replace(core, settings=own, proxies=proxies, **tables), notes
