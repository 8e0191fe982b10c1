"""A kind of evidence that is added from outside the package, by importing this one file."""

from dataclasses import dataclass

from bigmacs.arrays import Floats, Words
from bigmacs.evidence import Ages, Kind, Table, register
from bigmacs.model.likelihoods import LIKELIHOODS
from sagpr import AnchorEmission


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Tephras(Table):
    label = "tephras"
    name: Words
    years: Floats
    sigma: Floats = 100.0


@register
class TephraKind(Kind):
    name, table, is_dating = "tephras", Tephras, True
    units = {"years": "yr", "sigma": "yr"}

    def as_ages(self, table):
        return Ages(table.depth, table.years / 1000, table.sigma / 1000, origin=table.origin)

    def check(self, table, findings):
        if (exact := table.sigma <= 0).any():
            raise findings.refusal(f"{table.origin[exact][0]}: a tephra's sigma must be above 0.")


LIKELIHOODS["tephras"] = lambda positions, table: [AnchorEmission(positions, table.years / 1000, table.sigma / 1000)]
