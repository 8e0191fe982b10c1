"""Re-exports of `bigmacs.cores`, `bigmacs.evidence` and `bigmacs.arrays`."""

# ruff: noqa: F401
from bigmacs.arrays import Floats, Words
from bigmacs.cores import D18O, Ages, Boundaries, Core, Depths, Hiatuses, ProxyTable, Radiocarbon, Slumps, Table
from bigmacs.evidence import KINDS
from bigmacs.evidence.ages import AGE_KINDS
from bigmacs.evidence.table import LATER_COLUMNS

TABLES = {name: kind.table for name, kind in KINDS.items() if kind.one_per_core}
