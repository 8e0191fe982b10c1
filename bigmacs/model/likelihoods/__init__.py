"""The likelihood of each kind of evidence, as channels (emissions) of a core's signal. Each kind has a module."""

from collections.abc import Callable, Sequence
from typing import Any

from bigmacs.data.cores import Core, Floats
from bigmacs.model.depth_axis import position
from bigmacs.model.likelihoods import ages, radiocarbon
from sagpr.emissions.base import Emission

# By the name of its table in `Core.tables()`, each kind of dating evidence whose likelihood is the same in every model.
# Its function takes the rows' positions and the table. Radiocarbon and δ18O are not here: each model has its own laws.
LIKELIHOODS: dict[str, Callable[[Floats, Any], Sequence[Emission]]] = {"ages": ages.channels}


def dating_channels(core: Core, date_law: radiocarbon.DateLaw) -> list[Emission]:
    """The channels of a core's radiocarbon dates under this law, and then those of each kind in `LIKELIHOODS`."""
    channels: list[Emission] = [*radiocarbon.channels(core, date_law)]
    for kind, likelihood in LIKELIHOODS.items():
        if table := getattr(core, kind):
            channels += likelihood(position(core, table.depth), table)
    return channels
