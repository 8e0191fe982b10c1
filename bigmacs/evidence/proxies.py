"""Proxies: records of anything else, each aligned to a target of its own."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bigmacs.arrays import Floats
from bigmacs.data.targets import DatedRecord
from bigmacs.errors import InputError
from bigmacs.evidence.kind import Kind
from bigmacs.evidence.table import Table


@dataclass(frozen=True, init=False, eq=False, repr=False)
class ProxyTable(Table):
    """All of `bigmacs.Proxy` but the ways to find its target, for the code that uses it. That class describes it."""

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
        for key, given in (("name", name), ("label", name), ("target", target), ("sign", sign and int(sign))):
            object.__setattr__(self, key, given)
        self._fill(origin, depth=depth, value=value)

    def columns(self) -> dict[str, NDArray[Any]]:
        """The columns by name."""
        return {"depth": self.depth, "origin": self.origin, "value": self.value}

    def __getitem__(self, rows: NDArray[Any] | slice) -> Self:
        return self._with(**{name: column[rows] for name, column in self.columns().items()})

    def __add__(self, other: Self) -> Self:
        theirs = other.columns()
        return self._with(**{name: np.concatenate([ours, theirs[name]]) for name, ours in self.columns().items()})

    def aligned_to(self, target: DatedRecord | None, sign: int | None) -> Self:
        """The same values with another target and sign."""
        return type(self)(self.name, self.depth, self.value, target, sign, origin=self.origin.tolist())

    def _with(self, **columns: Any) -> Self:
        other = copy.copy(self)
        other._fill(columns.pop("origin"), **columns)
        return other

    def __repr__(self) -> str:
        extent = f", {self.depth[0]:g} to {self.depth[-1]:g} m" if len(self) else ""
        target = "no target" if self.target is None else f"target {self.target.name!r}, sign {self.sign}"
        return f"{type(self).__name__}({self.name!r}, {len(self)} rows{extent}, {target})"


class ProxyKind(Kind[ProxyTable]):
    """Proxies, of which a core may have any number."""

    name, table = "proxies", ProxyTable
    one_per_core = False
