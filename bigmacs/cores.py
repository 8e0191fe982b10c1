"""A sediment core with its tables of evidence, and a project of cores."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any, Self

import numpy as np

from bigmacs.arrays import Floats
from bigmacs.data import Curve, Site, Stack
from bigmacs.errors import InputError, Note
from bigmacs.evidence import D18O, Ages, Boundaries, Depths, Hiatuses, ProxyTable, Radiocarbon, Slumps, Table, TieTable
from bigmacs.evidence.kind import KINDS, Kind
from bigmacs.settings import CoreSettings


@dataclass(frozen=True, eq=False, repr=False)
class Core:
    """One sediment core: its evidence, its site and its own settings.

    Attributes:
        name: Any text; it is never used as a path or as markup.
        d18o: Benthic δ18O.
        radiocarbon: Radiocarbon dates.
        ages: Other calendar ages.
        hiatuses: Gaps in deposition.
        slumps: Depth ranges laid down at once.
        extra_depths: Depths without a measurement at which an age is wanted.
        initial_ages: A guess at the age model, which starts the sampler and is not part of the likelihood.
        custom_curve: The curve of the dates whose curve is `custom`.
        settings: This core's own settings.
        boundaries: Depths at which the sedimentation rate may change freely.
        site: Where it was taken, as far as that is known.
        proxies: Its other records, each a `Proxy` with its own target. Ages are on the first target's time scale.
        ties: Its `Ties`: ages on a target's time scale.
        added_tables: Its tables of kinds of evidence that have no field above, by the kind's name.
    """

    name: str
    d18o: D18O = field(default_factory=D18O)
    radiocarbon: Radiocarbon = field(default_factory=Radiocarbon)
    ages: Ages = field(default_factory=Ages)
    hiatuses: Hiatuses = field(default_factory=Hiatuses)
    slumps: Slumps = field(default_factory=Slumps)
    extra_depths: Depths = field(default_factory=Depths)
    initial_ages: Ages = field(default_factory=Ages)
    custom_curve: Curve | None = None
    settings: CoreSettings = field(default_factory=CoreSettings)
    boundaries: Boundaries = field(default_factory=Boundaries)
    site: Site = field(default_factory=Site)
    proxies: Sequence[ProxyTable] = ()
    ties: TieTable = field(default_factory=TieTable)
    added_tables: Mapping[str, Table] = field(default_factory=dict, kw_only=True)

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not self.name.strip():
            raise InputError(f"A core needs a name, not {self.name!r}.")
        self._require_registered()
        for name in filter(_FIELDS.__contains__, KINDS):
            object.__setattr__(self, name, KINDS[name].accept(getattr(self, name), self.name))
        added = {name: KINDS[name].accept(table, self.name) for name, table in self.added_tables.items()}
        object.__setattr__(self, "added_tables", {name: table for name, table in added.items() if len(table)})
        if not isinstance(self.site, Site):
            raise InputError(f"{self.name}: site must be a bigmacs.Site.")
        if any(proxy.name == "d18o" for proxy in self.proxies) and len(self.d18o):
            raise InputError(f"{self.name}: a proxy is named 'd18o', which means its benthic δ18O. Rename the proxy.")
        on_custom_curve = self.radiocarbon.origin[self.radiocarbon.curve == "custom"]
        if len(on_custom_curve) and self.custom_curve is None:
            raise InputError(f"{self.name}: {on_custom_curve[0]} asks for a custom curve; none is given.")

    def tables(self) -> dict[str, Table]:
        """The core's table of each kind of evidence but proxies, by field name. Empty tables are included."""
        self._require_registered()  # A copy on a worker has not been through `__post_init__` there.
        return {name: of_kind(self, kind) for name, kind in KINDS.items() if kind.one_per_core}

    def with_tables(self, **tables: Any) -> Self:
        """A copy of the core with tables replaced, such as `ages=...`. A user-defined kind's name is a keyword too."""
        added = {name: tables.pop(name) for name in list(tables) if name not in _FIELDS}
        return replace(self, **tables, added_tables={**self.added_tables, **added})

    def dating_depths(self) -> Floats:
        """The depth (m) of every row that helps to date the core: its dates, its δ18O and its aligned proxies."""
        return np.concatenate([[], *(table.depth for kind, table in evidence_of(self) if kind.dates_core(table))])

    def curve(self, name: str) -> Curve:
        """The calibration curve `name`: the core's `custom_curve` for "custom", and otherwise a published one."""
        return self.custom_curve if name == "custom" and self.custom_curve else Curve.named(name)

    @property
    def aligned(self) -> list[ProxyTable]:
        """The proxies that help to date the core: those with values and a target to be aligned to."""
        return [proxy for proxy in self.proxies if proxy.target is not None and len(proxy)]

    def _require_registered(self) -> None:
        if unknown := self.added_tables.keys() - (KINDS.keys() - _FIELDS):
            raise InputError(
                f"{self.name}: no kind of evidence named {min(unknown)!r} is registered in this process. For workers "
                "to have it, define and register it in a module that they can import."
            )

    def __repr__(self) -> str:
        parts = [f"{name}={each!r}" for name, kind in KINDS.items() if len(each := of_kind(self, kind))]
        return f"Core({', '.join([repr(self.name), *parts])})"


_FIELDS = {each.name for each in fields(Core)}


def of_kind(core: Core, kind: Kind[Any]) -> Any:
    """The core's table of one kind, which may be empty; or its tuple of tables, for a kind that allows several."""
    return getattr(core, kind.name) if kind.name in _FIELDS else core.added_tables.get(kind.name) or kind.table()


def tables_of(core: Core, kind: Kind[Any]) -> Sequence[Any]:
    """The core's tables of one kind, as a sequence even if the kind allows only one."""
    return [of_kind(core, kind)] if kind.one_per_core else of_kind(core, kind)


def evidence_of(core: Core) -> list[tuple[Kind[Any], Any]]:
    """A (kind of evidence, table) pair for each proxy and each other non-empty table of the core, in `KINDS` order."""
    return [(kind, table) for kind in KINDS.values() if len(of_kind(core, kind)) for table in tables_of(core, kind)]


def calendar_ages(core: Core) -> Ages:
    """The core's `ages` plus each kind's `as_ages`, such as ties, for checks and initialisation, not the likelihood."""
    stated: list[Any] = [kind.as_ages(table) for kind, table in evidence_of(core)]
    return sum(filter(None, stated), core.ages)


def map_tables(core: Core, change: Callable[[Kind[Any], Any], Table]) -> Core:
    """A copy of the core with `change(kind, table)` in place of each proxy and each other non-empty table."""
    changed: dict[str, Any] = {}
    for kind, table in evidence_of(core):
        new = change(kind, table)
        changed[kind.name] = new if kind.one_per_core else [*changed.get(kind.name, ()), new]
    return core.with_tables(**changed)


@dataclass(frozen=True)
class Project:
    """The cores that were read from input files, with any stack and settings that those files gave.

    Attributes:
        cores: The cores.
        stack: The target stack or its published name, if the input gave one.
        settings: The settings that the input gave, by dotted key.
        notes: How the input was understood, and what was left out.
    """

    cores: tuple[Core, ...]
    stack: Stack | str | None = None
    settings: Mapping[str, Any] = field(default_factory=dict)
    notes: tuple[Note, ...] = ()
