"""A sediment core: its tables of evidence, its site and its own settings."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any, Self

from bigmacs.data.curves import Curve
from bigmacs.data.sites import Site
from bigmacs.errors import InputError
from bigmacs.evidence import D18O, KINDS, Ages, Boundaries, Depths, Hiatuses, ProxyTable, Radiocarbon, Slumps, Table
from bigmacs.settings import CoreSettings


@dataclass(frozen=True, eq=False, repr=False)
class Core:
    """One core.

    Attributes:
        name: Any text; it is never used as a path or as markup.
        d18o: Benthic δ18O.
        radiocarbon: Radiocarbon dates.
        ages: Other calendar ages.
        hiatuses: Gaps in deposition.
        slumps: Depth ranges laid down at once.
        extra_depths: More depths to date.
        initial_ages: A starting guess, which is not evidence.
        custom_curve: The curve of the dates whose curve is `custom`.
        settings: This core's own settings.
        boundaries: Depths at which the sedimentation rate may change freely.
        site: Where it was taken, as far as that is known.
        proxies: Its other records, each a `Proxy` with its own target. Ages are given on the scale of the first's.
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
    added_tables: Mapping[str, Table] = field(default_factory=dict, kw_only=True)

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not self.name.strip():
            raise InputError(f"A core needs a name, not {self.name!r}.")
        for name, kind in KINDS.items():
            if name in _FIELDS and kind.one_per_core:
                object.__setattr__(self, name, kind.accept(getattr(self, name), self.name))
        for name in self.added_tables.keys() - (KINDS.keys() - _FIELDS):
            raise InputError(
                f"{self.name}: {name!r} is not an added kind of evidence that this process has registered."
            )
        added = {name: KINDS[name].accept(table, self.name) for name, table in self.added_tables.items()}
        object.__setattr__(self, "added_tables", added)
        if not isinstance(self.site, Site):
            raise InputError(f"{self.name}: site must be a bigmacs.Site.")
        proxies = tuple(self.proxies) if isinstance(self.proxies, list | tuple) else (self.proxies,)
        if not all(isinstance(proxy, ProxyTable) for proxy in proxies):
            raise InputError(f"{self.name}: proxies must be a list of bigmacs.Proxy.")
        if len(names := [proxy.name for proxy in proxies]) > len(set(names)):
            raise InputError(f"{self.name}: two proxies are named {max(names, key=names.count)!r}. Rename one.")
        if "d18o" in names and len(self.d18o):
            raise InputError(f"{self.name}: a proxy is named 'd18o', which means its benthic δ18O. Rename the proxy.")
        object.__setattr__(self, "proxies", proxies)
        custom = self.radiocarbon.curve == "custom"
        if custom.any() and self.custom_curve is None:
            raise InputError(
                f"{self.name}: {self.radiocarbon.origin[custom][0]} asks for a custom curve; none is given."
            )

    def tables(self) -> dict[str, Table]:
        """Its table of each kind of evidence but the proxies, by the kind's name. Empty tables are included."""
        own = {name: getattr(self, name) if name in _FIELDS else kind.table() for name, kind in KINDS.items()}
        return {name: KINDS[name].in_role(table) for name, table in own.items() if KINDS[name].one_per_core} | dict(
            self.added_tables
        )

    def with_tables(self, **tables: Any) -> Self:
        """A copy with these tables in place of its own, each by its kind's name. The kind may be an added one."""
        added = {name: tables.pop(name) for name in list(tables) if name not in _FIELDS}
        return replace(self, **tables, added_tables={**self.added_tables, **added})

    def curve(self, name: str) -> Curve:
        """The calibration curve that this core's dates call `name`."""
        return self.custom_curve if name == "custom" and self.custom_curve else Curve.named(name)

    @property
    def aligned(self) -> list[ProxyTable]:
        """The proxies that help to date it: those with a target."""
        return [proxy for proxy in self.proxies if proxy.target is not None and len(proxy)]

    def __repr__(self) -> str:
        held = {name: getattr(self, name) for name in KINDS if name in _FIELDS} | dict(self.added_tables)
        parts = [f"{name}={each!r}" for name, each in held.items() if len(each)]
        return f"Core({', '.join([repr(self.name), *parts])})"


_FIELDS = {each.name for each in fields(Core)}
