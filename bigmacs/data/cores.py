"""Re-exports of `bigmacs.cores`, `bigmacs.evidence` and `bigmacs.arrays`."""

# ruff: noqa: F401
from bigmacs.arrays import Floats
from bigmacs.cores import D18O, Ages, Boundaries, Core, Depths, ProxyTable, Radiocarbon, Table
from bigmacs.evidence.table import LATER_COLUMNS
