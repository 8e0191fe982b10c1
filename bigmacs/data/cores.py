"""A sediment core and its measurements. Depths are in m, ages in kyr before 1950, and δ18O in ‰.

Each kind of measurement is a small table. Columns take any sequence, or one value for all rows. Rows are sorted
by depth, and each remembers its `origin`, so that a message can name the file and row.
"""

import copy
from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bigmacs.data import activity
from bigmacs.data.curve_names import CHOICES, recipe, reservoir_share
from bigmacs.data.curves import Curve
from bigmacs.data.sites import Site
from bigmacs.data.targets import DatedRecord
from bigmacs.errors import InputError
from bigmacs.settings import CoreSettings

Floats = NDArray[np.float64]
Words = NDArray[np.str_]
AGE_KINDS = ("gaussian", "uniform", "older_than", "younger_than")
# The columns that the first release's tables lack, and the value that stands for each in what it stored.
LATER_COLUMNS = {"thickness": 0.0, "depth_error": 0.0, "reported": "age"}


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Table:
    """Rows along depth."""

    label: ClassVar[str]
    depth: Floats
    origin: Words

    def _fill(self, origin: Sequence[str] | Words | None, **columns: Any) -> None:
        count = np.size(columns["depth"])
        columns["origin"] = [f"{self.label} row {row + 1}" for row in range(count)] if origin is None else origin
        arrays: dict[str, NDArray[Any]] = {}
        for name, column in columns.items():
            kind = str if name in ("origin", "curve", "kind", "reported") else float
            try:
                arrays[name] = np.broadcast_to(np.asarray(column, dtype=kind), count)
            except (TypeError, ValueError) as error:
                raise InputError(
                    f"{self.label}: {name} needs one value for each of {count} depths ({error})."
                ) from None
        # Ties are broken by the other columns, so the order of a file's rows cannot change a result.
        order = np.lexsort([array for name, array in reversed(arrays.items()) if name != "origin"])
        for name, array in arrays.items():
            object.__setattr__(self, name, array[order])
        for name, array in self.columns().items():
            if array.dtype.kind == "f":
                self._require(np.isfinite(array), f"{name} is not a finite number")

    def _require(self, holds: NDArray[np.bool_], problem: str) -> None:
        if not holds.all():
            raise InputError(f"{self.origin[np.argmin(holds)]}: {problem}.")

    def columns(self) -> dict[str, NDArray[Any]]:
        """The columns by name. They are the constructor's arguments."""
        return {column.name: getattr(self, column.name) for column in fields(self)}

    def __len__(self) -> int:
        return len(self.depth)

    def __getitem__(self, rows: NDArray[Any] | slice) -> Self:
        return type(self)(**{name: column[rows] for name, column in self.columns().items()})

    def __add__(self, other: Self) -> Self:
        theirs = other.columns()
        return type(self)(**{name: np.concatenate([ours, theirs[name]]) for name, ours in self.columns().items()})

    def __repr__(self) -> str:
        extent = f", {self.depth[0]:g} to {self.depth[-1]:g} m" if len(self) else ""
        return f"{type(self).__name__}({len(self)} rows{extent})"


@dataclass(frozen=True, init=False, eq=False, repr=False)
class D18O(Table):
    """Benthic δ18O (‰). A depth may repeat."""

    label = "δ18O"
    value: Floats

    def __init__(self, depth: ArrayLike = (), value: ArrayLike = (), *, origin: Sequence[str] | None = None) -> None:
        self._fill(origin, depth=depth, value=value)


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


def _spelled(curve: str | Sequence[str]) -> Words:
    """Each curve's name in its one spelling. The text keeps its width, which is in the digests of checkpoints."""
    given = np.asarray(curve, dtype=str)
    spelled = np.array([str(recipe(name) or name) for name in given.ravel().tolist()], dtype=str)
    return spelled.astype(np.promote_types(spelled.dtype, given.dtype)).reshape(given.shape)


class Samples(Table):
    """Rows whose depth may be unsure: anywhere within a `thickness` about it, give or take a 1σ `depth_error`."""

    thickness: Floats
    depth_error: Floats

    def _fill(self, origin: Sequence[str] | Words | None, **columns: Any) -> None:
        super()._fill(origin, **columns)
        self._require((self.thickness >= 0) & (self.depth_error >= 0), "a thickness or depth error cannot be negative")

    @property
    def depth_sigma(self) -> Floats:
        """The standard deviation of each row's true depth (m)."""
        return np.sqrt(self.thickness**2 / 12 + self.depth_error**2)


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Radiocarbon(Samples):
    """Radiocarbon dates: the 14C age and its 1σ error, ΔR and its 1σ error (all in kyr), and the curve's name.

    The curve is `custom` or any name that `Curve.named` takes. A sample lies anywhere within its `thickness` about
    its depth, give or take a 1σ `depth_error` (both in m). `reported` is `age`, or the unit given to `from_f14c`.
    """

    label = "radiocarbon"
    age: Floats
    error: Floats
    reservoir: Floats
    reservoir_error: Floats
    curve: Words
    thickness: Floats
    depth_error: Floats
    reported: Words

    def __init__(
        self,
        depth: ArrayLike = (),
        age: ArrayLike = (),
        error: ArrayLike = (),
        reservoir: ArrayLike = 0.0,
        reservoir_error: ArrayLike = 0.0,
        curve: str | Sequence[str] = "Marine20",
        *,
        origin: Sequence[str] | None = None,
        thickness: ArrayLike = 0.0,
        depth_error: ArrayLike = 0.0,
        reported: str | Sequence[str] = "age",
    ) -> None:
        self._fill(
            origin,
            depth=depth,
            age=age,
            error=error,
            reservoir=reservoir,
            reservoir_error=reservoir_error,
            curve=_spelled(curve),
            thickness=thickness,
            depth_error=depth_error,
            reported=reported,
        )
        self._require((self.error >= 0) & (self.reservoir_error >= 0), "an error cannot be negative")
        known = np.array([name == "custom" or recipe(name) is not None for name in self.curve.tolist()], dtype=bool)
        self._require(known, f"the curve must be one of custom, {CHOICES}")
        self._require(np.isin(self.reported, ("age", *activity.MODERN)), "reported must be age, F14C or pMC")

    @classmethod
    def from_f14c(cls, depth: ArrayLike, value: ArrayLike, error: ArrayLike, unit: str = "F14C", **rest: Any) -> Self:
        """Dates from each `value` and its 1σ `error`, in `F14C` (the fraction modern) or `pMC`.

        The `rest` are the constructor's other arguments, by keyword. ΔR is in kyr there too.
        """
        unit = activity.unit_named(unit)
        given = cls(depth, value, error, **rest)
        for origin, measured in zip(given.origin, given.age, strict=True):
            if problem := activity.impossible(measured, unit):
                raise InputError(f"{origin}: {measured:g} {unit} {problem}.")
        age, error = activity.to_age(given.age, given.error, unit)
        columns: dict[str, Any] = given.columns() | {"age": age, "error": error, "reported": unit}
        return cls(**columns)

    @property
    def offset(self) -> Floats:
        """What ΔR adds to each date's curve (kyr). On a mixed curve that is the marine share of it."""
        return self.reservoir * self._reservoir_shares()

    @property
    def offset_error(self) -> Floats:
        """The 1σ error of `offset`."""
        return self.reservoir_error * self._reservoir_shares()

    def _reservoir_shares(self) -> Floats:
        return np.array([reservoir_share(name) for name in self.curve.tolist()])


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Ages(Samples):
    """Calendar ages (kyr) from tephras, tie points and the like.

    `kind` says how to read `error`: as σ (`gaussian`), as a half-width (`uniform`), or as the σ of a one-sided
    limit, which may be 0 (`older_than`, `younger_than`). `thickness` and `depth_error` are as for `Radiocarbon`.
    """

    label = "other ages"
    age: Floats
    error: Floats
    kind: Words
    thickness: Floats
    depth_error: Floats

    def __init__(
        self,
        depth: ArrayLike = (),
        age: ArrayLike = (),
        error: ArrayLike = 0.0,
        kind: str | Sequence[str] = "gaussian",
        *,
        origin: Sequence[str] | None = None,
        thickness: ArrayLike = 0.0,
        depth_error: ArrayLike = 0.0,
    ) -> None:
        self._fill(origin, depth=depth, age=age, error=error, kind=kind, thickness=thickness, depth_error=depth_error)
        self._require(self.error >= 0, "an error cannot be negative")
        self._require(np.isin(self.kind, AGE_KINDS), f"the kind must be one of {', '.join(AGE_KINDS)}")


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Hiatuses(Table):
    """Gaps in deposition just below known depths. Each length (kyr) has a gamma prior: mean `length`, σ `error`."""

    label = "hiatus"
    length: Floats
    error: Floats

    def __init__(
        self,
        depth: ArrayLike = (),
        length: ArrayLike = (),
        error: ArrayLike = (),
        *,
        origin: Sequence[str] | None = None,
    ) -> None:
        self._fill(origin, depth=depth, length=length, error=error)
        self._require(
            (self.error > 0) & (self.error <= self.length), "the error must be above 0 and at most the length"
        )


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Slumps(Table):
    """Slumps or turbidites: the sediment from `depth` down to `bottom` was laid down at once."""

    label = "slump"
    bottom: Floats

    def __init__(self, depth: ArrayLike = (), bottom: ArrayLike = (), *, origin: Sequence[str] | None = None) -> None:
        self._fill(origin, depth=depth, bottom=bottom)
        self._require(self.bottom > self.depth, "the bottom must lie below the top")
        self._require(self.depth > np.r_[-np.inf, self.bottom][: len(self)], "it meets the slump above; join the two")


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Boundaries(Table):
    """Depths at which the sedimentation rate may change freely, such as a change of lithology. No time is missing."""

    label = "boundary"

    def __init__(self, depth: ArrayLike = (), *, origin: Sequence[str] | None = None) -> None:
        self._fill(origin, depth=depth)


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Depths(Table):
    """Depths to date that have no measurement."""

    label = "extra depths"

    def __init__(self, depth: ArrayLike = (), *, origin: Sequence[str] | None = None) -> None:
        self._fill(origin, depth=depth)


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

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not self.name.strip():
            raise InputError(f"A core needs a name, not {self.name!r}.")
        for name, kind in (TABLES | {"site": Site}).items():
            if not isinstance(getattr(self, name), kind):
                raise InputError(f"{self.name}: {name} must be a bigmacs.{kind.__name__}.")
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

    def curve(self, name: str) -> Curve:
        """The calibration curve that this core's dates call `name`."""
        return self.custom_curve if name == "custom" and self.custom_curve else Curve.named(name)

    @property
    def aligned(self) -> list[ProxyTable]:
        """The proxies that help to date it: those with a target."""
        return [proxy for proxy in self.proxies if proxy.target is not None and len(proxy)]

    def __repr__(self) -> str:
        parts = [f"{name}={getattr(self, name)!r}" for name in (*TABLES, "proxies") if len(getattr(self, name))]
        return f"Core({', '.join([repr(self.name), *parts])})"


TABLES: dict[str, type[Table]] = {
    "d18o": D18O,
    "radiocarbon": Radiocarbon,
    "ages": Ages,
    "hiatuses": Hiatuses,
    "slumps": Slumps,
    "extra_depths": Depths,
    "initial_ages": Ages,
    "boundaries": Boundaries,
}
