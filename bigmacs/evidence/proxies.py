"""Proxies: records of any quantity, each aligned to a target of its own."""

import copy
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from bigmacs.arrays import Floats
from bigmacs.data import DatedRecord
from bigmacs.errors import InputError
from bigmacs.evidence.findings import YEARS_AS_KYR, Findings, rows
from bigmacs.evidence.kind import Kind
from bigmacs.evidence.table import Table
from bigmacs.phrases import counted, value_range
from bigmacs.settings import Settings

_FEWEST_DEPTHS = 8
# Archives' marks for a missing value. One counts as a mark if it lies `_APART` times the other values' range from them.
_MARKS, _APART = (-9999.0, -999.99, -999.9, -999.0, -99.99, -99.9, -99.0, 999.0, 9999.0), 2.0
# Few targets are coarser than this (kyr), and most whose years were taken for kyr are.
_COARSE = 5.0
# A target that reaches this many times the age of the oldest date is surely in years.
_FAR_OLDER = 50
_SIGNS = {
    1: "+ (it rises with the target)",
    -1: "- (it falls as the target rises)",
    None: "auto (the evidence chooses)",
}


@dataclass(frozen=True, init=False, eq=False, repr=False)
class ProxyTable(Table):
    """A proxy's values along depth, and the dated record (`target`) to align them to. See `bigmacs.Proxy`."""

    _attributes = ("name", "target", "sign")
    value: Floats
    name: str
    target: DatedRecord | None
    sign: int | None

    def __init__(
        self,
        name: str,
        depth: ArrayLike,
        value: ArrayLike,
        target: DatedRecord | None = None,
        sign: int | None = None,
        *,
        origin: Sequence[str] | None = None,
    ) -> None:
        if not isinstance(name, str) or not name.strip():
            raise InputError(f"A proxy needs a name, not {name!r}.")
        if sign is not None and (isinstance(sign, bool) or not np.isscalar(sign) or sign not in (1, -1)):
            raise InputError(f"{name}: the sign must be 1, -1, or None to let the evidence choose, not {sign!r}.")
        vars(self).update(name=name, label=name, target=target, sign=sign and int(sign))
        self._fill(origin, depth, value)

    def aligned_to(self, target: DatedRecord | None, sign: int | None) -> Self:
        """A copy of the proxy with another `target` and `sign`."""
        return type(self)(self.name, self.depth, self.value, target, sign, origin=self.origin.tolist())

    def _with(self, **columns: Any) -> Self:
        other = copy.copy(self)  # A subclass's constructor may take other arguments, or transform the values.
        other._fill(columns["origin"], columns["depth"], columns["value"])
        return other

    def __repr__(self) -> str:
        extent = f", {self.depth[0]:g} to {self.depth[-1]:g} m" if len(self) else ""
        target = "no target" if self.target is None else f"target {self.target.name!r}, sign {self.sign}"
        return f"{type(self).__name__}({self.name!r}, {len(self)} rows{extent}, {target})"


class ProxyKind(Kind[ProxyTable]):
    name, table, one_per_core = "proxies", ProxyTable, False
    in_slump, has_listing = "reworked", False

    def accept(self, given: Any, core: str) -> tuple[ProxyTable, ...]:
        proxies = tuple(given) if isinstance(given, list | tuple) else (given,)
        if not all(isinstance(proxy, ProxyTable) for proxy in proxies):
            raise InputError(f"{core}: proxies must be a list of bigmacs.Proxy.")
        if len(names := [proxy.name for proxy in proxies]) > len(set(names)):
            raise InputError(f"{core}: two proxies are named {max(names, key=names.count)!r}. Rename one.")
        return proxies

    def dates_core(self, proxy: ProxyTable) -> bool:
        return proxy.target is not None

    def select(self, proxy: ProxyTable, settings: Settings, findings: Findings) -> ProxyTable:
        if settings.proxies == "radiocarbon" and proxy.target is not None:
            findings.inform(f"Its {proxy.name} is not aligned: proxies is radiocarbon.")
        return proxy.aligned_to(None, None) if settings.proxies == "radiocarbon" else proxy

    def usable(self, proxy: ProxyTable, findings: Findings) -> ProxyTable:
        """The proxy without missing-value codes such as -999. One with too few depths, or no spread, is refused."""
        marked = np.isin(proxy.value, _MARKS)
        if len(others := proxy.value[~marked]):
            reach = _APART * np.ptp(others)
            marked &= (proxy.value < others.min() - reach) | (proxy.value > others.max() + reach)
        if marked.any():
            mark = proxy.value[marked][0]
            findings.warn_of(proxy.origin[marked], f"{mark:g} is taken to mark a missing {proxy.name}, and left out.")
        proxy = proxy[~marked]
        count = len(np.unique(proxy.depth))
        if count < _FEWEST_DEPTHS or not np.ptp(np.quantile(proxy.value, [0.01, 0.99])):
            where = f" ({rows(proxy.origin[:1])})" if count else ""
            raise findings.refusal(
                f"its {proxy.name}{where} has {count} depths in use. It needs {_FEWEST_DEPTHS} or more, with values "
                "that differ. Leave it out."
            )
        return proxy

    def check(self, proxy: ProxyTable, findings: Findings) -> None:
        """Warn of or refuse a target record whose ages lie so far apart that they may be in years, not kyr."""
        if (target := proxy.target) is not None and (step := float(np.median(np.diff(target.age)))) >= _COARSE:
            ages = np.concatenate([findings.core.tables()[name].age for name in ("radiocarbon", "ages", "ties")])
            doubt = f"Target {target.name} has {step:g} kyr between its ages. {YEARS_AS_KYR}"
            if len(ages) and target.age[-1] > _FAR_OLDER * ages.max():
                raise findings.refusal(f"{doubt} It reaches {target.age[-1]:g} ka, and the dates {ages.max():g}.")
            findings.warn(doubt)

    def stored_columns(self, proxy: ProxyTable) -> dict[str, Any]:
        return proxy.columns() | {"proxy": np.repeat(np.array([proxy.name], dtype=object), len(proxy))}

    def summary_lines(self, proxy: ProxyTable) -> Iterator[str]:
        extent = f", {value_range(proxy.depth)} m, values {value_range(proxy.value)}" if len(proxy) else ""
        yield f"{'proxy':<13}{proxy.name}: {counted(len(proxy), 'row')}{extent}"
        yield from target_lines(proxy.target, "none")
        if proxy.target is not None:
            yield f"  {'sign':<11}{_SIGNS[proxy.sign]}"

    def as_json(self, proxy: ProxyTable) -> dict[str, Any]:
        target = target_json(proxy.target)
        return {"name": proxy.name, **super().as_json(proxy), "sign": proxy.sign, "target": target}


def target_lines(target: DatedRecord | None, if_none: str) -> Iterator[str]:
    """The lines that `bigmacs check` prints for a table's target."""
    if target is None:
        yield f"  {'target':<11}{if_none}"
        return
    error = "it states no age error"
    if target.age_error is not None:
        error = f"1σ age error {value_range(target.age_error)} kyr ({target.error_kind})"
    parts = [target.label, counted(len(target.age), "row"), f"{value_range(target.age)} ka", error]
    yield f"  {'target':<11}{target.name}: {', '.join(filter(None, parts))}"
    if target.remark:
        yield f"  {'':<11}{target.remark}"


def target_json(target: DatedRecord | None) -> dict[str, Any] | None:
    """A table's target as `bigmacs check --json` prints it."""
    if target is None:
        return None
    error = target.age_error
    return {
        **{key: getattr(target, key) for key in ("name", "label", "error_kind", "citation", "remark")},
        "rows": len(target.age),
        "age_range": target.age[[0, -1]].tolist(),
        "age_error_range": None if error is None else [float(error.min()), float(error.max())],
    }
