"""Ties: depths that were matched to events of a target, with those events' ages on the target's own time scale."""

import copy
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from bigmacs.arrays import Floats
from bigmacs.data import DatedRecord, Stack, scale_name
from bigmacs.errors import InputError
from bigmacs.evidence.ages import Ages
from bigmacs.evidence.findings import YEARS_AS_KYR, CoreView, Findings, rows
from bigmacs.evidence.kind import Kind, Listing
from bigmacs.evidence.proxies import target_json, target_lines
from bigmacs.evidence.slumps import in_slumps
from bigmacs.evidence.table import Table


@dataclass(frozen=True, init=False, eq=False, repr=False)
class TieTable(Table):
    """Ages (kyr) with Gaussian errors on the time scale of one dated record, the `target`. See `bigmacs.Ties`."""

    label = "tie"
    _attributes = ("target",)
    age: Floats
    error: Floats
    target: DatedRecord | None

    def __init__(
        self,
        depth: ArrayLike = (),
        age: ArrayLike = (),
        error: ArrayLike = (),
        target: DatedRecord | None = None,
        *,
        origin: Sequence[str] | None = None,
    ) -> None:
        vars(self).update(target=target)
        self._fill(origin, depth, age, error)

    def _with(self, **columns: Any) -> Self:
        other = copy.copy(self)  # A subclass's constructor may take other arguments.
        other._fill(columns["origin"], columns["depth"], columns["age"], columns["error"])
        return other

    def tied_to(self, target: DatedRecord | None) -> Self:
        """A copy of the ties with another `target`."""
        other = copy.copy(self)
        vars(other).update(target=target)
        return other

    def __add__(self, other: Self) -> Self:
        if not len(self) or not len(other):
            return self if len(self) else other
        if _identity(self.target) != _identity(other.target):
            ours, theirs = (f"{each.origin[0]} {_tied_to(each.target)}" for each in (self, other))
            alike = ", another record of that name" * (_tied_to(self.target) == _tied_to(other.target))
            raise InputError(f"A core's ties must all have one target, but {ours}, and {theirs}{alike}.")
        return super().__add__(other)

    def __repr__(self) -> str:
        return super().__repr__()[:-1] + (")" if self.target is None else f", target {self.target.name!r})")


def _identity(target: DatedRecord | None) -> tuple[Any, ...] | None:
    return None if target is None else target.contents()


def _tied_to(target: DatedRecord | None) -> str:
    return "names no target" if target is None else f"is tied to {target.name}"


def scale_of(ties: TieTable, core: CoreView, stack: Stack | None) -> DatedRecord | Stack | None:
    """The record whose time scale a core's `ties` are on, or None if they are calendar ages.

    It is their own target, or the record of that name that the core is aligned to. Without a target it is that of the
    core's first aligned proxy, or else the `stack`, if the core has δ18O.
    """
    aligned = [*(proxy.target for proxy in core.aligned), stack if len(core.tables()["d18o"]) else None]
    named = (each for each in aligned if each is not None and (ties.target is None or each.name == ties.target.name))
    return next(named, ties.target)


class TieKind(Kind[TieTable]):
    name, table, is_dating = "ties", TieTable, True
    left_out_by, is_on_scale = "radiocarbon", True
    summary_label, summary = "ties", {"age": "{} ka", "error": "1σ error {} kyr"}

    def accept(self, given: Any, core: str) -> TieTable:
        if not isinstance(given, TieTable):
            raise InputError(f"{core}: ties must be a bigmacs.Ties.")
        return given

    def as_ages(self, ties: TieTable) -> Ages:
        """The ties' ages and errors as they stand, without the error of their time scale."""
        return Ages(ties.depth, ties.age, np.abs(ties.error), origin=ties.origin.tolist())

    def scale_sigma(self, ties: TieTable, findings: Findings) -> Floats:
        scale = scale_of(ties, findings.core, findings.stack)
        if scale is None or scale.age_error is None:
            return np.zeros(len(ties))
        return np.interp(ties.age, scale.age, scale.age_error)

    def check_units(self, ties: TieTable, findings: Findings) -> None:
        """Refuse an error of 0 or less or longer than the target, and a tie beyond the target's ages and its error."""
        if (exact := ties.error <= 0).any():
            problem = f"a tie's error must be above 0, not {ties.error[exact][0]:g}"
            raise findings.refusal(f"{rows(ties.origin[exact])}: {problem}. Give the 1σ of the match.")
        if (scale := scale_of(ties, findings.core, findings.stack)) is None:
            return
        young, old = scale.age[[0, -1]]
        if (outside := (ties.age + ties.error < young) | (ties.age - ties.error > old)).any():
            age = ties.age[outside]
            in_years = (age > 10 * old).any() and (age / 1000 <= old).all()
            advice = "Choose a target that reaches it, or give it as a calendar age."
            raise findings.refusal(
                f"{rows(ties.origin[outside])}: a tie at {age[0]:g} ka lies outside {scale_name(scale.name)}, which "
                f"spans {young:g} to {old:g} ka. {YEARS_AS_KYR if in_years else advice}"
            )
        if (vague := ties.error > old - young).any():
            problem = f"an error of {ties.error[vague][0]:g} kyr is longer than all of {scale_name(scale.name)}"
            raise findings.refusal(f"{rows(ties.origin[vague])}: {problem}. {YEARS_AS_KYR}")

    def check(self, ties: TieTable, findings: Findings) -> None:
        """Refuse a tie inside a slump, and warn if the ties have no time scale to be on."""
        tables = findings.core.tables()
        if (slumped := in_slumps(ties.depth, tables["slumps"])).any():
            raise findings.refusal(
                f"{rows(ties.origin[slumped])}: a tie at {ties.depth[slumped][0]:g} m lies within a slump, whose "
                "sediment is older than the time at which it was laid down. Leave the tie out, or correct the slump."
            )
        if scale_of(ties, findings.core, findings.stack) is None and not len(tables["d18o"]):
            problem = "the ties name no target, and the core is aligned to none, so they are taken as calendar ages."
            findings.warn_of(ties.origin, f"{problem} Name their target to have its age error counted.")

    def note_oddities(self, ties: TieTable, findings: Findings) -> None:
        """Warn of a tie that may repeat a calendar age."""
        ages = findings.core.tables()["ages"]
        twice = np.isin(ties.depth, ages.depth[ages.kind == "gaussian"])
        findings.warn_of(ties.origin[twice], "a tie at the depth of a calendar age. If they are one, it counts twice.")

    def summary_lines(self, ties: TieTable) -> Iterator[str]:
        yield from super().summary_lines(ties)
        yield from target_lines(ties.target, "none named: the time scale that the core's ages are on")

    def as_json(self, ties: TieTable) -> dict[str, Any]:
        return {**super().as_json(ties), "target": target_json(ties.target)}

    def listing(self, ties: TieTable, core: CoreView, places: int) -> Listing:
        caption = "Ties" if ties.target is None else f"Ties to {scale_name(ties.target.name)}"
        return Listing(caption, {"Given, ± 1σ (ka)": list(map("{:.3f} ± {:.3f}".format, ties.age, ties.error))})
