"""Prepare a core whose records lie on other time scales than its dates, or whose proxies are yet to be learned.

Each record is aligned alone, under a wide prior from what is known without it. That teaches how a proxy matches its
target, and how far each target's scale is from the others and from the dates. The targets are then moved by that much,
so that the last alignment, of all the records together, is on the calendar.
"""

import copy
import dataclasses
from typing import TypeVar, cast

import numpy as np
import torch

from bigmacs.arrays import Floats
from bigmacs.cores import Core
from bigmacs.data import DatedRecord, ScaleError, Stack
from bigmacs.evidence import D18O, Ages, Depths, ProxyTable
from bigmacs.model.age_errors import LAG_SIGMA, add_core_errors
from bigmacs.model.base import CoreSignal
from bigmacs.model.depth_axis import index_in
from bigmacs.model.likelihoods import proxy, without_dates
from bigmacs.model.likelihoods.d18o import D18OEmission, target_profile
from bigmacs.model.redundancy import RecordResiduals, lag_groups, tempering_weights
from bigmacs.model.time_scales import AgeSource, SmoothError, SourceErrors, calendar_dates
from bigmacs.results.thinning import spread
from bigmacs.settings import Settings
from sagpr import Alignment, ProductEmission, TableProfile
from sagpr.extension import MultiscaleFit, fit, match, seeded

AnySignal = TypeVar("AnySignal", bound=CoreSignal)

_DRAWS = 300
# The sources are compared at up to this many dates, and at this many depths of each record.
_DATES, _RECORD_DEPTHS = 30, 12
# A record's prior has this many times the variance of its scale's error, or the dates would be counted twice.
_INFLATION = 4.0


def has_more_precise_date(signal: CoreSignal, stack: Stack | None) -> bool:
    """Whether the core has δ18O, and a date whose 1σ error is under half the stack's own age error at that age."""
    if signal.d18o is None or stack is None or stack.age_error is None:
        return False
    depth, sigma = calendar_dates(signal.core)
    ages = signal.tie_points.path(signal.positions.cpu().numpy()[signal.columns[index_in(signal.depth, depth)]], 0)
    return bool((2 * sigma < np.interp(ages, stack.age, stack.age_error)).any())


@torch.no_grad()
def with_corrected_targets(
    signal: AnySignal, stack: Stack | None, settings: Settings, keys: tuple[object, ...], rebuilt: bool
) -> AnySignal:
    """A copy of the signal with a learned channel per proxy, and targets' ages corrected for lag and scale error."""
    signal = copy.deepcopy(signal)
    alone, core, d18o = _SeparateAlignments(signal, settings, keys), signal.core, signal.d18o
    before, dates = np.median(alone.prior.draws, axis=0), [alone.prior] if len(alone.dated) else []
    records = [alone.align_d18o(stack, None if rebuilt else stack.scale_error)] if stack and d18o else []
    first_proxy, proxies = len(records), proxy.with_targets(core)
    records += [alone.align_proxy(table, target) for table, target in proxies]
    residuals = [each for _, each in records]
    sources = [own._replace(lag=records[n][0].lag) for (own, _), n in zip(records, lag_groups(residuals), strict=True)]
    depths = [each.depth for each in (core.d18o, *core.aligned) if len(each)]
    columns = np.unique(np.concatenate([alone.dated, *map(alone.columns, depths)]))
    signal.source_errors = errors = SourceErrors(dates + sources, columns)

    if stack and d18o and not rebuilt:
        moved = errors.corrected(sources[0].errors, stack.age)
        d18o.read_against(target_profile(Stack(stack.name, moved, stack.mean, stack.sigma)).to(settings.device))
        d18o.ends = (d18o.ends[0] + moved[0] - stack.age[0], moved[-1])
    weights = tempering_weights(residuals, fixed=first_proxy)
    for number, (table, target) in enumerate(proxies, first_proxy):
        found, moved = alone.fits[table.name], errors.corrected(sources[number].errors, target.age)
        channel = found.channel
        channel.read_against(profile := TableProfile(moved, target.value, 1.0).to(settings.device))
        channel.shift_axis(channel.grid.new_tensor(target.age), channel.grid.new_tensor(moved - target.age), profile)
        channel.weights = channel.weights.new_tensor(weights[number])
        figures = found.sign, found.sign_margin, found.margin
        signal.proxy_matches[table.name] = proxy.ProxyMatch(channel, *figures, before, np.array([target.age, moved]))
        signal.emission = ProductEmission(signal.emission, channel)
    return signal


class _SeparateAlignments:
    """Alignments of one core by one source of ages at a time, starting with its dates.

    Attributes:
        dated: The columns of some of the core's dates.
        prior: The ages that the next record takes as its prior: by the dates alone (or no data), and then by the δ18O.
        prior_columns: The columns at which that prior is given.
        fits: By name, what was learned of each proxy.
    """

    def __init__(self, signal: CoreSignal, settings: Settings, keys: tuple[object, ...]) -> None:
        self.signal, self.seed, self.keys, self.device = signal, settings.seed, keys, signal.positions.device
        self.scales: dict[str, ScaleError] = {}
        self.fits: dict[str, MultiscaleFit] = {}
        self.sampler = dataclasses.replace(settings.sampler, learning_draws=_DRAWS)
        self.without_d18o = signal.core.with_tables(d18o=D18O(), extra_depths=Depths(signal.depth))
        self.prior_columns = self.dated = self.columns(calendar_dates(signal.core)[0], _DATES)
        alone, alignment = self._align(self.without_d18o, None, "dates")
        ages = add_core_errors(alone, alignment.draws, seeded(device=self.device))
        self.prior = AgeSource(ages[:, np.searchsorted(alone.depth, signal.depth - 1e-9)])

    def columns(self, depth: Floats, most: int = _RECORD_DEPTHS) -> np.ndarray:
        """The indices, among the depths to date, of at most `most` of these depths, evenly spaced."""
        depth = np.unique(depth)
        return index_in(self.signal.depth, depth[spread(depth, most)])

    def _align(self, core: Core, stack: Stack | None, stage: str) -> tuple[CoreSignal, Alignment]:
        """Align `core`, a copy with some evidence left out, seeded by `stage`. Returns its signal and alignment."""
        signal, profile = self.signal.for_core(core, stack), target_profile(stack).to(self.device)
        alignment = fit(signal, profile, self.sampler, 0, False, (*self.keys, stage))
        return cast(CoreSignal, alignment.signal), alignment

    def _at_depths(self, alignment: Alignment) -> Floats:
        """[L, len(depth)]: the age draws of one of these partial alignments, at the whole core's depths to date."""
        at = self.signal.positions[torch.from_numpy(self.signal.columns).to(self.device)]
        return alignment.draws[:, torch.searchsorted(alignment.signal.positions, at)].cpu().numpy()

    def _scale(self, name: str, error: ScaleError | None) -> SmoothError | None:
        """The error of a target's time scale. Two targets share one if they have one name and state the same errors."""
        if error is None:
            return None
        other = self.scales.setdefault(name, error)
        same = np.array_equal(other.age, error.age) and np.array_equal(other.sigma, error.sigma)
        return SmoothError(name, other) if same else self._scale(f"{name} again", error)

    def _lag(self, record: str, age: Floats, sigma: float) -> SmoothError:
        """The lag of the named record, with this prior σ (kyr) over its target's ages."""
        return SmoothError.lag(repr(("lag", self.signal.name, record)), age, sigma)

    def _core_with_prior(self, errors: list[SmoothError]) -> Core:
        """The core without δ18O, its dates replaced by Gaussians that summarise `self.prior` plus these `errors`."""
        if not len(self.prior_columns):
            return self.without_d18o
        draws = self.prior.draws[:, self.prior_columns]
        middle, wide = np.median(draws, axis=0), draws.copy()
        for error in (*self.prior.errors, *errors):
            wide += _INFLATION**0.5 * error.draws(len(draws), self.seed) @ error.design(middle).T
        # Ages whose errors are correlated count once between them.
        copies = np.nan_to_num(np.atleast_2d(np.corrcoef(wide.T))).clip(min=0).sum(axis=0).clip(min=1)
        ages = Ages(self.signal.depth[self.prior_columns], middle, wide.std(axis=0) * np.sqrt(copies))
        return without_dates(self.without_d18o).with_tables(ages=ages)

    def align_d18o(self, stack: Stack, error: ScaleError | None) -> tuple[AgeSource, RecordResiduals]:
        """Align the δ18O alone to a stack with this age `error`, and keep those ages as the proxies' prior."""
        table = self.signal.core.d18o
        source = AgeSource(self.prior.draws, self._lag("δ18O", stack.age, LAG_SIGMA), self._scale(stack.name, error))
        alone, alignment = self._align(self._core_with_prior(source.errors).with_tables(d18o=table), stack, "δ18O")
        self.prior = source._replace(draws=self._at_depths(alignment))
        self.prior_columns = np.unique(np.r_[self.prior_columns, self.columns(table.depth)])
        d18o = cast(D18OEmission, alone.d18o)
        ages = alignment.draws[:, alone.sites(d18o)].median(0).values
        mean, _ = d18o.moments(ages, None, target_profile(stack).to(self.device))
        return self.prior, RecordResiduals.of(d18o.positions, d18o.values, mean)

    def align_proxy(self, table: ProxyTable, target: DatedRecord) -> tuple[AgeSource, RecordResiduals]:
        """Fit one proxy's sign and coherences with its target, and align it alone. Returns its ages and residuals."""
        signal, scale = self.signal, self._scale(target.name, target.scale_error)
        young, old = np.median(self.prior.draws[:, self.columns(table.depth, 2)[[0, -1]]], axis=0)
        channel = proxy.channel_of(signal.core, table, target, young, old).to(self.device)
        columns = np.searchsorted(signal.positions.cpu().numpy()[signal.columns], channel.positions.cpu().numpy())
        initial = channel.positions.new_tensor(self.prior.draws[:, columns])
        # Its lag is not known yet. Dates must leave it at least the time between two of its values.
        first_lag = self._lag(table.name, target.age, (old - young) / len(channel.positions))
        alone = signal.for_core(self._core_with_prior([first_lag, *filter(None, [scale])]), None)
        profile, keys = TableProfile(target.age, target.value, 1.0).to(self.device), (*self.keys, "proxy")
        self.fits[table.name] = found = match(alone, channel, profile, initial, table.sign, self.sampler, keys)
        lag = self._lag(table.name, target.age, proxy.LAG * found.channel.typical_width())
        return AgeSource(self._at_depths(found.alignment), lag, scale), proxy.residuals(found.channel, found.alignment)
