"""The likelihood of each kind of evidence, as channels (emissions) of a core's signal. Each kind has a module."""

from collections.abc import Callable, Sequence
from typing import Any

from bigmacs.arrays import Floats
from bigmacs.cores import Core
from bigmacs.model.depth_axis import position
from bigmacs.model.likelihoods import ages
from sagpr import Emission

# By the name of its table in `Core.tables()`, each kind of dating evidence whose likelihood is the same in every model.
# Its function takes the rows' positions and the table. Each model has its own likelihoods for radiocarbon and δ18O.
# A kind gives tie points, and pins what `age_errors` adds, only through its `as_ages`.
LIKELIHOODS: dict[str, Callable[[Floats, Any], Sequence[Emission]]] = {"ages": ages.channels}


def registered_channels(core: Core) -> list[Emission]:
    """The likelihood terms of the core's evidence of each kind in `LIKELIHOODS`, such as its calendar ages."""
    tables = {kind: table for kind, table in core.tables().items() if kind in LIKELIHOODS and len(table)}
    return [each for kind, table in tables.items() for each in LIKELIHOODS[kind](position(core, table.depth), table)]


def without_dates(core: Core) -> Core:
    """The core without its radiocarbon dates and ties, and without the rows of any kind in `LIKELIHOODS`."""
    dating = ("radiocarbon", "ties", *LIKELIHOODS)
    return core.with_tables(**{kind: table[:0] for kind, table in core.tables().items() if kind in dating})
