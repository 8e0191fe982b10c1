"""Align a core by one source of ages at a time: its dates, its ties, its δ18O, and each proxy."""

import dataclasses
from typing import cast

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
from bigmacs.model.redundancy import RecordResiduals
from bigmacs.model.time_scales import AgeSource, SmoothError, calendar_dates
from bigmacs.results.thinning import spread
from bigmacs.settings import Settings
from sagpr import Alignment, TableProfile
from sagpr.extension import MultiscaleFit, fit, match, seeded

_DRAWS = 300
# The sources are compared at up to this many dates, and at this many depths of each record.
_DATES, _RECORD_DEPTHS = 30, 12
# A record's prior has this many times the variance of its scale's error, or the dates would be counted twice.
_INFLATION = 4.0


class SeparateAlignments:
    """Alignments of one core by one source of ages at a time, starting with its dates.

    Attributes:
        dated: The columns of some of the core's dates.
        tied: The columns of some of its ties, if they are on the time scale of a target, `tie_scale`.
        dates: The ages by its dates, if it has any.
        ties: The ages by those ties, if it has any.
        prior: The ages that the next source takes as its prior: by the dates (or no data), the ties, and then the δ18O.
        prior_columns: The columns at which that prior is given.
        fits: By name, what was learned of each proxy.
    """

    def __init__(
        self, signal: CoreSignal, tie_scale: DatedRecord | Stack | None, settings: Settings, keys: tuple[object, ...]
    ) -> None:
        self.signal, self.seed, self.keys, self.device = signal, settings.seed, keys, signal.positions.device
        self.scales: dict[str, ScaleError] = {}
        self.fits: dict[str, MultiscaleFit] = {}
        self.sampler = dataclasses.replace(settings.sampler, learning_draws=_DRAWS)
        core, ties = signal.core, signal.core.ties
        as_ages, own = Ages(ties.depth, ties.age, ties.error, origin=ties.origin.tolist()), signal.core.ages
        # Ties to no target's scale count among the dates.
        tables = {"ties": ties[:0], "ages": own if tie_scale else own + as_ages, "extra_depths": Depths(signal.depth)}
        self.without_d18o = core.with_tables(d18o=D18O(), **tables)
        self.prior_columns = self.dated = self.columns(calendar_dates(self.without_d18o)[0], _DATES)
        self.tied = self.columns(ties.depth if tie_scale else ties.depth[:0], _DATES)
        self.dates: AgeSource | None = None
        self.ties: AgeSource | None = None
        if len(self.dated) or not tie_scale:
            alone, alignment = self._align(self.without_d18o, None, "dates")
            ages = add_core_errors(alone, alignment.draws, seeded(device=self.device))
            self.prior = AgeSource(ages[:, np.searchsorted(alone.depth, signal.depth - 1e-9)], is_calendar=True)
            self.dates = self.prior if len(self.dated) else None
        if tie_scale:
            scale = self._scale(tie_scale.name, tie_scale.scale_error)
            loose = self._core_with_prior([*filter(None, [scale])])
            _, alignment = self._align(loose.with_tables(ages=loose.ages + as_ages), None, "ties")
            self.prior = self.ties = AgeSource(self.at_depths(alignment), scale=scale)
            self.prior_columns = np.union1d(self.dated, self.tied)

    def columns(self, depth: Floats, most: int = _RECORD_DEPTHS) -> np.ndarray:
        """The indices, among the depths to date, of at most `most` of these depths, evenly spaced."""
        depth = np.unique(depth)
        return index_in(self.signal.depth, depth[spread(depth, most)])

    def _align(self, core: Core, stack: Stack | None, stage: str) -> tuple[CoreSignal, Alignment]:
        """Align `core`, a copy with some evidence left out, seeded by `stage`. Returns its signal and alignment."""
        signal, profile = self.signal.for_core(core, stack), target_profile(stack).to(self.device)
        alignment = fit(signal, profile, self.sampler, 0, False, (*self.keys, stage))
        return cast(CoreSignal, alignment.signal), alignment

    def at_depths(self, alignment: Alignment) -> Floats:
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
        # The error of a time scale that both are on does not come between them.
        common = {each.name for each in self.prior.errors} & {each.name for each in errors}
        for error in (each for each in (*self.prior.errors, *errors) if each.name not in common):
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
        self.prior = source._replace(draws=self.at_depths(alignment))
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
        self.fits[table.name] = found = match(
            alone, channel, profile, initial, table.sign, proxy.PRIOR, self.sampler, keys
        )
        likeliest = found.hypotheses[0].channel
        lag = self._lag(table.name, target.age, proxy.LAG * found.typical_width)
        return AgeSource(self.at_depths(found.alignment), lag, scale), proxy.residuals(likeliest, found.alignment)
