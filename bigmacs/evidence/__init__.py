"""The kinds of evidence on a core's ages, one to a module. Nothing here imports torch.

To add a kind, subclass `Table` and `Kind`, and `register` the kind. A core takes its table through `with_tables`.
"""

from bigmacs.evidence import ages, boundaries, d18o, extra_depths, hiatuses, initial_ages, proxies, radiocarbon, slumps
from bigmacs.evidence.kind import KINDS, Kind, register
from bigmacs.evidence.table import Table

__all__ = ["KINDS", "Kind", "Table", "register"]

# This is the order of messages, of listings and of the groups in stored files.
register(d18o.D18OKind)
register(radiocarbon.RadiocarbonKind)
register(ages.AgeKind)
register(hiatuses.HiatusKind)
register(slumps.SlumpKind)
register(extra_depths.ExtraDepthKind)
register(initial_ages.InitialAgeKind)
register(boundaries.BoundaryKind)
register(proxies.ProxyKind)
