"""Selecting the rows of a core's data that a run uses, by its settings and its slumps."""

import dataclasses
from typing import Any

import numpy as np

from bigmacs.cores import Core, Table, evidence_of, map_tables
from bigmacs.errors import Note
from bigmacs.evidence import Kind
from bigmacs.evidence.findings import Findings
from bigmacs.evidence.slumps import in_slumps
from bigmacs.settings import Settings

_ONE_DEPTH = 1e-5  # m


def select(core: Core, settings: Settings) -> tuple[Core, list[Note]]:
    """Return (the core with the run's default settings and only the rows in use, notes on the rows left out)."""
    own, findings = core.settings.over(settings.core), Findings(core)
    top = -np.inf if own.start_depth is None else own.start_depth
    bottom = np.inf if own.end_depth is None else own.end_depth

    def rows_in_use(kind: Kind[Any], table: Table) -> Table:
        outside = (table.columns().get("bottom", table.depth) < top) | (table.depth > bottom)
        at_top = np.isin(table.depth, core.slumps.depth)
        slumped = in_slumps(table.depth, core.slumps) | (at_top & kind.lies_below_depth)
        if kind.in_slump == "refused" and slumped.any():
            first = table.origin[slumped][0]
            raise findings.refusal(f"a {table.label} lies within a slump ({first}). Move it to its bottom.")
        reworked = slumped & ~outside & (kind.in_slump == "reworked")
        for rows, why in ((outside, "outside start_depth and end_depth"), (reworked, "within a slump")):
            if rows.any():
                first = table.origin[rows][0]
                findings.inform(f"{rows.sum()} {table.label} rows are not used: they lie {why}. The first is {first}.")
        return table[~outside & ~reworked]

    used = map_tables(map_tables(core, lambda kind, table: kind.select(table, settings, findings)), rows_in_use)
    for kind, table in evidence_of(used):
        if kind.repeat_advice and (twice := np.diff(table.depth) < _ONE_DEPTH).any():
            both = " and ".join(table.origin[twice.argmax() :][:2])
            raise findings.refusal(f"two {kind.name} lie at one depth ({both}). {kind.repeat_advice}")
    return dataclasses.replace(used, settings=own), findings.notes
