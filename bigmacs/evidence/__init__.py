"""The kinds of input that bear on a core's ages (δ18O, dates, hiatuses and so on). Nothing here imports torch.

Each has a module. To add one, subclass `Table` and `Kind`, `register` it, and pass its table to `Core.with_tables`.
"""

from bigmacs.evidence.ages import AgeKind, Ages
from bigmacs.evidence.boundaries import Boundaries, BoundaryKind
from bigmacs.evidence.d18o import D18O, D18OKind
from bigmacs.evidence.extra_depths import Depths, ExtraDepthKind
from bigmacs.evidence.hiatuses import Hiatuses, HiatusKind
from bigmacs.evidence.initial_ages import InitialAgeKind
from bigmacs.evidence.kind import KINDS, Kind, register
from bigmacs.evidence.proxies import ProxyKind, ProxyTable
from bigmacs.evidence.radiocarbon import Radiocarbon, RadiocarbonKind
from bigmacs.evidence.slumps import SlumpKind, Slumps
from bigmacs.evidence.table import Table
from bigmacs.evidence.ties import TieKind, TieTable

# This is the order of messages, of listings and of the groups in stored files.
for _kind in (D18OKind, RadiocarbonKind, AgeKind, HiatusKind, SlumpKind, ExtraDepthKind, InitialAgeKind, BoundaryKind):
    register(_kind)
register(ProxyKind)
register(TieKind)
