"""The posterior of one core's ages. In shapes, L counts the draws, N the model's depths and M other depths."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from numbers import Integral, Real
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bigmacs.arrays import Floats
from bigmacs.cores import D18O, Core, ProxyTable
from bigmacs.data import Curve, DatedRecord, scale_name
from bigmacs.errors import InputError
from bigmacs.evidence.slumps import in_slumps
from bigmacs.results.alignments import DistinctAlignment, find_alignments, find_deciding_depth
from bigmacs.results.diagnostics import Diagnostics
from bigmacs.results.intervals import summarise
from bigmacs.results.new_date import NewDate
from bigmacs.results.next_dates import choose_dates, thin_candidates
from bigmacs.results.proxy_fit import ProxyFit
from bigmacs.results.scatter import Scatter, StudentScatter, predict_dates
from bigmacs.results.time_scale import TimeScale

if TYPE_CHECKING:
    import xarray as xr

# A model's depths are rounded to 1e-7 m, so depths this close (m) are one. A hiatus's micrometre is well above it.
_SAME_DEPTH = 1.5e-7
# An observation is called an outlier when it is more likely one than not.
OUTLIER = 0.5
OUTLIER_FIELDS = {name: f"{name}_outlier" for name in ("d18o", "radiocarbon", "ages")}
# For callers written before an age model had a scatter: that of the default model of their release.
_DEFAULT_SCATTER = StudentScatter(2, 2)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class AgeModel:
    """The posterior of one core's ages.

    Methods that return a table give the columns `lower_95`, `lower_68`, `median`, `mean`, `upper_68` and `upper_95`
    over the draws. A depth outside the dated range is an `InputError`: nothing is extrapolated.

    The ages of a core that was aligned are on its target's time scale, and leave out that scale's own error.
    `absolute` gives the same model with that error, and `ages_are` says which of the two a model is.

    Attributes:
        core: The data that were used.
        depth: [N], increasing (m): every measured or requested depth, and those that split long gaps. A hiatus has
            one depth above it and one a micrometre lower; all the depths of a slump have the same age.
        draws: [L, N] (kyr): independent draws of the age at each depth. Between depths, age is linear.
        shift: The core's δ18O is `scale` times the stack's, plus this (‰). In `continuous`, both are posterior means.
        scale: The factor from the stack's δ18O to the core's, before `shift` is added.
        average_rate: [N] (m/kyr): the slowly varying sedimentation rate that the prior is centred on.
        d18o_outlier: For each row of `core.d18o`, the probability that it is an outlier.
        radiocarbon_outlier: For each row of `core.radiocarbon`, the probability that it is an outlier.
        ages_outlier: For each row of `core.ages`, the probability that it is an outlier; 0 for hard limits.
        diagnostics: How far the result can be trusted.
        scatter: How the core's radiocarbon dates scatter about the curve.
        priors: The `continuous` model's set of priors: `marine`, `land` or a file's name. None for other models.
        proxy_fits: How each proxy that has a target fits it, by name.
        time_scale: The time scale of the first proxy's target, or else of the stack. None if nothing was aligned.
        is_absolute: Whether the draws include the error of the time scale, as those from `absolute` do.
    """

    core: Core
    depth: Floats
    draws: Floats
    shift: float
    scale: float
    average_rate: Floats
    d18o_outlier: Floats
    radiocarbon_outlier: Floats
    ages_outlier: Floats
    diagnostics: Diagnostics
    scatter: Scatter = _DEFAULT_SCATTER
    priors: str | None = None
    proxy_fits: Mapping[str, ProxyFit] = field(default_factory=dict)
    time_scale: TimeScale | None = None
    is_absolute: bool = False

    @property
    def ages_are(self) -> str:
        """A label that says which time scale the ages are on, such as "on the time scale of NGRIP"."""
        if (scale := self.time_scale) is None:
            return "calendar ages"
        if self.is_absolute:
            return f"absolute, with the age error of {scale_name(scale.name)}"
        return f"on the time scale of {scale_name(scale.name)}" + ", held to the core's own dates" * scale.held_by_dates

    def absolute(self) -> "AgeModel":
        """The age model in calendar ages, whose intervals include the error of the target's own time scale.

        A core that was aligned to nothing has calendar ages already, and is returned as it is.

        Raises:
            InputError: If the target or the stack states no age error.
        """
        if self.time_scale is None or self.is_absolute:
            return self
        if not self.time_scale.has_error:
            raise InputError(
                f"{self.core.name}: {scale_name(self.time_scale.name)} states no age error, so there are no absolute "
                "ages. Give the target or the stack an age_error, which is 0 if its ages are exact, and run again."
            )
        return replace(self, draws=self.time_scale.to_calendar(self.draws), is_absolute=True)

    def as_target(self, proxy: str | None = None) -> DatedRecord:
        """A target for other cores: one of this core's records at its median ages, with the ages' σ as its age error.

        It uses the absolute ages if there are any. `proxy` names a proxy, or is `d18o`; a sole record needs no name.
        """
        core = self.core
        records: dict[str, D18O | ProxyTable] = {"d18o": core.d18o} | {each.name: each for each in core.proxies}
        names = [name for name, record in records.items() if len(record)]
        if proxy not in names and (proxy is not None or len(names) != 1):
            has = f"Choose one of {', '.join(names)} with as_target" if names else "Give it a Proxy and date it again"
            raise InputError(f"{core.name}: it has no {'one record' if proxy is None else proxy} to align to. {has}.")
        record, model = records[proxy or names[0]], absolute_of(self) or self
        record, unit = record[model._covers(record.depth)], " (‰)" * (record is core.d18o)
        # The median over several alignments may belong to none of them.
        age = np.interp(record.depth, model.depth, model.alignments()[0].ages["median"])
        remark = ""
        if (scale := self.time_scale) is not None and not scale.has_error:
            remark = f"Its age error leaves out that of {scale_name(scale.name)}, which states none."
        error, label = model._at(record.depth).std(axis=0), record.label + unit
        return DatedRecord(core.name, age, record.value, error, error_kind="smooth", label=label, remark=remark)

    def ages(self, depth: ArrayLike | None = None) -> pd.DataFrame:
        """A table of the posterior age (kyr) at each depth (m); by default at the model's own depths."""
        if depth is None:
            return self._own_ages.copy()
        return summarise(self._at(depth), pd.Index(_finite_array(depth), name="depth"))

    def ensemble(self, depth: ArrayLike | None = None) -> "xr.DataArray":
        """Every draw of the age (kyr), as (depth, draw); by default at the model's own depths."""
        depth = _finite_array(self.depth if depth is None else depth)
        return _by_depth(self._at(depth), depth, "age").assign_attrs(ages_are=self.ages_are)

    def depth_of(self, age: ArrayLike) -> pd.DataFrame:
        """A table of the posterior depth (m) of each age (kyr). An age that falls in a hiatus has the hiatus's depth.

        The column `inside` is the share of draws that hold the age within the dated range. A limit, median or mean
        that lies beyond that range is NaN.
        """
        age = _finite_array(age)
        depths = np.array([np.interp(age, draw, self.depth, left=-np.inf, right=np.inf) for draw in self.draws])
        return summarise(depths, pd.Index(age, name="age")).assign(inside=np.isfinite(depths).mean(axis=0))

    def time_between(self, top: ArrayLike, bottom: ArrayLike) -> pd.DataFrame:
        """A table of the time (kyr) from depth `bottom` up to depth `top` (m), with any hiatus between them."""
        top, bottom = _paired(top, bottom)
        index = pd.MultiIndex.from_arrays([top, bottom], names=["top", "bottom"])
        return summarise(self._at(bottom) - self._at(top), index)

    def sedimentation_rates(self, depth: ArrayLike | None = None) -> pd.DataFrame:
        """The sedimentation rate (m/kyr) between each depth (m) and the next; by default the model's own depths.

        It is the rate while sediment was settling: a hiatus's time and a slump's thickness are left out, and an
        interval that holds nothing else is NaN.
        """
        edges = _finite_array(self.depth if depth is None else depth)
        if (np.diff(edges) <= 0).any():
            raise InputError(f"{self.core.name}: the depths between which to give rates must increase.")
        time, thickness = np.diff(self._at(edges)), np.diff(edges)
        for top, bottom in zip(self.core.slumps.depth, self.core.slumps.bottom, strict=True):
            thickness -= np.diff(edges.clip(top, bottom))
        for step in self._hiatus_steps():
            inside = edges.clip(*self.depth[step : step + 2])
            thickness -= np.diff(inside)
            time -= np.diff(self._at(inside))
        with np.errstate(divide="ignore", invalid="ignore"):
            rates = np.where(thickness > _SAME_DEPTH, thickness / time, np.nan)
        return summarise(rates, pd.MultiIndex.from_arrays([edges[:-1], edges[1:]], names=["top", "bottom"]))

    def proxy(self, depth: ArrayLike, value: ArrayLike, age: ArrayLike) -> "xr.DataArray":
        """Interpolate any proxy, measured as `value` at `depth` (m), to each `age` (kyr) under each draw: (age, draw).

        Values at one depth are averaged, and missing ones and those inside a slump are left out. The proxy is
        linear in age between samples, and NaN beyond them and between the two on either side of a hiatus.
        """
        import xarray as xr

        depth, age, values = _finite_array(depth), _finite_array(age), np.atleast_1d(np.asarray(value, dtype=float))
        if values.shape != depth.shape:
            raise InputError(f"A proxy needs one value for each depth, not {values.size} for {depth.size}.")
        kept = np.isfinite(values) & ~in_slumps(depth, self.core.slumps)
        samples = pd.Series(values[kept]).groupby(depth[kept]).mean()
        depth, values = samples.index.to_numpy(), samples.to_numpy()
        stretch = np.searchsorted(self.depth[self._hiatus_steps()] + _SAME_DEPTH, depth)
        series = np.full((len(age), len(self.draws)), np.nan)
        for rows in (stretch == each for each in np.unique(stretch)):
            for column, draw in zip(series.T, self._at(depth[rows]), strict=True):
                spanned = (age >= draw[0]) & (age <= draw[-1])
                column[spanned] = np.interp(age[spanned], draw, values[rows])
        return xr.DataArray(series, {"age": ("age", age, {"units": "kyr"})}, ("age", "draw"), "proxy")

    def predict_radiocarbon(
        self,
        depth: ArrayLike,
        error: ArrayLike,
        curve: str | Sequence[str] | Curve,
        *,
        reservoir: ArrayLike = 0.0,
        reservoir_error: ArrayLike = 0.0,
    ) -> "xr.DataArray":
        """Posterior predictive draws (depth, draw) of new dates (14C kyr), with the core's own scatter and outliers.

        The same call gives the same numbers, and each depth has its own noise. Summarise them by quantiles, since
        outliers can take a mean anywhere. Each argument but `depth` is one value, or one for each depth.

        Args:
            depth: Where the samples are (m).
            error: The laboratory's 1σ error (kyr).
            curve: A name such as Marine20, `custom` for the core's own, or a `Curve`. Past either end it goes on
                with a slope of 1.
            reservoir: ΔR (kyr).
            reservoir_error: Its 1σ error (kyr).
        """
        depth = _finite_array(depth)
        ages = (absolute_of(self) or self)._at(depth)
        dates = predict_dates(self.core, self.scatter, depth, ages, error, curve, reservoir, reservoir_error)
        return _by_depth(dates, depth, "radiocarbon_age")

    def next_dates(self, count: int = 3, *, depth: ArrayLike | None = None, error: float | None = None) -> pd.DataFrame:
        """The depths (m) at which new dates would shrink the intervals most, best first; each allows for those before.

        The columns are the median `age` (kyr); the `shrinkage` to expect from that date, as a share of the present
        95% width averaged over the core's thickness; and the probability that the depth is `too_old` for radiocarbon.
        The shrinkages add up, and one that cannot be told from Monte Carlo noise is 0.

        Args:
            count: How many depths to give, if there are so many. None is given twice.
            depth: The depths (m) to choose from; by default the model's own. Those inside a slump are left out.
            error: The 1σ error (calendar kyr) of a date of another kind, which no depth is too old for. By default a
                date is radiocarbon, with the core's own errors and scatter, and past 50 ka it says only "older".
        """
        if not isinstance(count, Integral) or count < 1:
            raise InputError(f"count must be a whole number of dates, 1 or more, not {count!r}.")
        if error is not None and not (isinstance(error, Real) and 0 <= error < np.inf):
            raise InputError(f"error must be one number (kyr), 0 or more, not {error!r}.")
        candidates = np.unique(_finite_array(self.depth if depth is None else depth))
        self._require_covered(candidates)
        if not len(candidates := candidates[~in_slumps(candidates, self.core.slumps)]):
            raise InputError(f"{self.core.name}: give at least one depth to choose from that is not inside a slump.")
        date = NewDate.like(self.core, self.scatter, self.priors)
        candidates = thin_candidates(candidates, self._at, date.limit if error is None else np.inf, count)
        return choose_dates(self.depth, self.draws, candidates, self._at(candidates), count, date, error)

    def alignments(self) -> tuple[DistinctAlignment, ...]:
        """The distinct alignments (modes of the posterior), likeliest first, each with its probability and its ages.

        Two are distinct if, somewhere along the core, a range of ages that few draws take lies between them. Ages that
        are merely wide or skewed are one alignment. At most five are told apart, each with 2% of the draws or more.
        """
        return tuple(replace(each, ages=each.ages.copy(), members=each.members.copy()) for each in self._alignments)

    def deciding_depth(self) -> float | None:
        """The depth (m) at which one date would best tell the `alignments` apart, or None if there is only one.

        It is within the reach of radiocarbon if such a depth does about as well as any.
        """
        if len(self._alignments) == 1:
            return None
        date = NewDate.like(self.core, self.scatter, self.priors)
        return find_deciding_depth(self._alignments, self.core.slumps, date)

    def outliers(self) -> pd.DataFrame:
        """Every observation used, with its `kind`, `depth`, `value`, `origin` and `probability` of being an outlier."""
        core = self.core
        tables = [
            ("d18o", core.d18o, core.d18o.value, self.d18o_outlier),
            ("radiocarbon", core.radiocarbon, core.radiocarbon.age, self.radiocarbon_outlier),
            ("age", core.ages, core.ages.age, self.ages_outlier),
            *((f"proxy {each.name}", each, each.value, self.proxy_fits[each.name].outlier) for each in core.aligned),
        ]
        parts = [
            pd.DataFrame({"kind": kind, "depth": rows.depth, "value": value, "origin": rows.origin, "probability": p})
            for kind, rows, value, p in tables
        ]
        return pd.concat([part for part in parts if len(part)] or parts[:1], ignore_index=True)

    def lag(
        self, other: "AgeModel", depth: ArrayLike | None = None, other_depth: ArrayLike | None = None
    ) -> pd.DataFrame:
        """This model's age at `depth` less `other`'s at `other_depth` (kyr): positive where this one is older.

        `other_depth` defaults to `depth`, which for one core dated in two ways defaults to the depths that both
        cover. The column `older` is the probability that this model is the older. The two models count as
        independent, so the interval is too wide if they share data.
        """
        if depth is None:
            if other_depth is not None or other.core.name != self.core.name:
                raise InputError(f"Give the depths at which to compare {self.core.name} with {other.core.name}.")
            depth = self.depth[other._covers(self.depth)]
        depth, other_depth = _paired(depth, depth if other_depth is None else other_depth)
        ours = theirs = np.arange(max(len(self.draws), len(other.draws)))
        if other is not self:
            # Runs with one seed share their random numbers, so draws of equal number would agree too well.
            theirs = np.random.default_rng(0).permutation(ours)
        lags = self._at(depth)[ours % len(self.draws)] - other._at(other_depth)[theirs % len(other.draws)]
        index = pd.MultiIndex.from_arrays([depth, other_depth], names=["depth", "other_depth"])
        return summarise(lags, index).assign(older=(lags > 0).mean(axis=0))

    @cached_property
    def _own_ages(self) -> pd.DataFrame:
        return summarise(self.draws, pd.Index(self.depth, name="depth"))

    @cached_property
    def _alignments(self) -> tuple[DistinctAlignment, ...]:
        return find_alignments(self.depth, self.draws)

    def _covers(self, depth: Floats) -> np.ndarray:
        return (depth >= self.depth[0] - _SAME_DEPTH) & (depth <= self.depth[-1] + _SAME_DEPTH)

    def _require_covered(self, depth: Floats) -> None:
        if not (covered := self._covers(depth)).all():
            raise InputError(
                f"{self.core.name}: {depth[~covered][0]:g} m is outside the dated range, {self.depth[0]:g} to "
                f"{self.depth[-1]:g} m. To date it, add it to the core's extra depths and run again."
            )

    def _at(self, depth: ArrayLike) -> Floats:
        """The draws of age [L, M] at M depths in the dated range, by linear interpolation."""
        self._require_covered(depth := _finite_array(depth))
        above = np.searchsorted(self.depth, depth + _SAME_DEPTH, side="right").clip(1) - 1
        below = np.minimum(above + 1, len(self.depth) - 1)
        gap = np.where(below > above, self.depth[below] - self.depth[above], np.inf)
        upper, offset = self.draws[:, above], depth - self.depth[above]
        return upper + np.where(offset > _SAME_DEPTH, offset / gap, 0) * (self.draws[:, below] - upper)

    def _hiatus_steps(self) -> np.ndarray:
        """The index in `depth` of the depth just above each hiatus in the dated range."""
        steps = np.unique(np.searchsorted(self.depth, self.core.hiatuses.depth + _SAME_DEPTH) - 1)
        return steps[(steps >= 0) & (steps < len(self.depth) - 1)]

    def __repr__(self) -> str:
        top, base = np.median(self.draws[:, [0, -1]], axis=0)
        scale = "" if self.time_scale is None else f", {self.ages_are}"
        extent = f"{self.depth[0]:g} to {self.depth[-1]:g} m, {top:.2f} to {base:.2f} ka"
        return f"AgeModel({self.core.name!r}, {extent}, {len(self.depth)} depths, {len(self.draws)} draws{scale})"


def absolute_of(model: AgeModel) -> AgeModel | None:
    """`model.absolute()`, or None if the model is absolute already or has no time scale with a stated age error."""
    has_both = model.time_scale is not None and model.time_scale.has_error and not model.is_absolute
    return model.absolute() if has_both else None


def ages_within(model: AgeModel, depth: Floats) -> pd.DataFrame:
    """The table of `AgeModel.ages` at each `depth`, indexed by row, with NaN beyond the dated range."""
    inside = model._covers(depth)
    return model.ages(depth[inside]).set_axis(np.flatnonzero(inside)).reindex(range(len(depth)))


def outlier_probabilities(model: AgeModel) -> dict[str, Floats]:
    """Each row's probability of being an outlier, by the name of its kind of evidence, for the kinds that have one."""
    return {name: getattr(model, field) for name, field in OUTLIER_FIELDS.items()}


def _by_depth(draws: Floats, depth: Floats, name: str) -> "xr.DataArray":
    import xarray as xr

    coords = {"depth": ("depth", depth, {"units": "m"})}
    return xr.DataArray(draws.T, coords, ("depth", "draw"), name, {"units": "kyr"})


def _finite_array(values: ArrayLike) -> Floats:
    try:
        numbers = np.array(values, dtype=float, ndmin=1)
    except (TypeError, ValueError):
        numbers = np.array([np.nan])
    if numbers.ndim > 1 or not np.isfinite(numbers).all():
        raise InputError("Depths and ages must be one finite number or a flat sequence of them.")
    return numbers


def _paired(first: ArrayLike, second: ArrayLike) -> tuple[Floats, ...]:
    first, second = _finite_array(first), _finite_array(second)
    if len(first) != len(second) and 1 not in (len(first), len(second)):
        raise InputError(f"The depths must pair up, but there are {len(first)} and {len(second)}.")
    return tuple(np.broadcast_arrays(first, second))
