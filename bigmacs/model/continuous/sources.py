"""Prepare a core whose records lie on other time scales than its dates, or whose proxies are yet to be learned.

Each record is aligned alone, loosely held by what is known without it. That teaches how a proxy matches its target,
and how far each target's scale is from the others and from the dates. The targets are then moved by that much, so
that the last alignment, of all the records together, is on the calendar.
"""

import copy
import dataclasses
from dataclasses import dataclass

import numpy as np
import torch

from bigmacs.data.cores import D18O, Ages, Core, Depths, Floats, ProxyTable, Radiocarbon
from bigmacs.data.scale_errors import ScaleError
from bigmacs.data.stacks import Stack
from bigmacs.model.base import CoreSignal
from bigmacs.model.continuous import lag, proxy
from bigmacs.model.continuous.d18o import TemperedD18O
from bigmacs.model.continuous.overlap import Misfit, first_like, shares
from bigmacs.model.continuous.signal import ContinuousSignal
from bigmacs.model.likelihoods.d18o import target_profile
from bigmacs.model.time_scales import Errors, Reading, SmoothError, calendar_dates
from bigmacs.results.thinning import spread
from bigmacs.settings import Settings
from sagpr.emissions.product import ProductEmission
from sagpr.inference.em import Alignment, fit
from sagpr.inference.matching import Match, match
from sagpr.numerics.interpolation import interpolate
from sagpr.numerics.tensors import seeded

_DRAWS = 300
# The readings are compared at up to this many dates, and at this many depths of each record.
_DATES, _RECORD_DEPTHS = 30, 12
# What holds a record has this many times the variance of its scale's error, or the dates would be counted twice.
_LOOSENESS = 4.0


def needs_preparing(signal: CoreSignal, stack: Stack | None) -> bool:
    """Whether it has a proxy, or δ18O and a date that is surer than the stack's own age there."""
    if not isinstance(signal, ContinuousSignal):
        return False
    if signal.core.aligned or signal.d18o is None or stack is None or stack.age_error is None:
        return bool(signal.core.aligned)
    depth, sigma = calendar_dates(signal.core)
    at = signal.positions.cpu().numpy()[signal.columns[np.searchsorted(signal.depth, depth - 1e-7)]]
    return len(depth) > 0 and bool((2 * sigma < np.interp(signal.ties.path(at, 0), stack.age, stack.age_error)).any())


@torch.no_grad()
def prepared(
    signal: CoreSignal, stack: Stack | None, settings: Settings, keys: tuple[object, ...], rebuilt: bool = False
) -> CoreSignal:
    """A copy with a channel for each proxy, and with its `errors`. A stack that is to be `rebuilt` is not moved.

    Raises:
        ImpossibleAlignmentError: As `fit` does.
    """
    if not isinstance(signal, ContinuousSignal) or not needs_preparing(signal, None if rebuilt else stack):
        return signal
    runs = _Runs(copy.deepcopy(signal), settings, keys)
    signal, core = runs.signal, runs.signal.core
    before = np.median(runs.guide.draws, axis=0)
    readings: list[Reading] = []
    misfits: list[Misfit] = []
    dates = [runs.guide] if len(runs.dated) else []
    if stack is not None and signal.d18o is not None:
        misfits.append(runs.of_d18o(stack, None if rebuilt else stack.scale_error))
        readings.append(runs.guide)
    found, fixed = [runs.of_proxy(each) for each in core.aligned], len(readings)
    readings += [each.reading for each in found]
    misfits += [each.misfit for each in found]
    readings = [
        dataclasses.replace(own, lag=readings[n].lag) for own, n in zip(readings, first_like(misfits), strict=True)
    ]
    records = [each.depth for each in (core.d18o, *core.aligned) if len(each)]
    columns = np.unique(np.concatenate([runs.dated, *map(runs.columns, records)]))
    signal.errors = errors = Errors(dates + readings, columns)

    if stack is not None and isinstance(d18o := signal.d18o, TemperedD18O) and not rebuilt:
        moved = errors.expected(readings[0].errors, stack.age)
        own = Stack(stack.name, moved, stack.mean, stack.sigma)
        d18o.read_against(target_profile(own).to(settings.device))
        d18o.ends = (d18o.ends[0] + moved[0] - stack.age[0], moved[-1])
    kept = shares(misfits, fixed)[fixed:]
    for table, each, reading, share in zip(core.aligned, found, readings[fixed:], kept, strict=True):
        assert table.target is not None
        _attach(signal, table, each.match, errors.expected(reading.errors, table.target.age), share, before)
    return signal


@dataclass(frozen=True)
class _Found:
    match: Match
    reading: Reading
    misfit: Misfit


def _attach(
    signal: ContinuousSignal, table: ProxyTable, found: Match, moved: Floats, share: Floats, before: Floats
) -> None:
    """Give the signal a learned proxy, on a target whose ages are `moved` by its expected errors."""
    assert table.target is not None
    channel, age = found.channel, table.target.age
    knots, shift = channel.positions.new_tensor(age), channel.positions.new_tensor(moved - age)
    channel.read_against(profile := proxy.profile_of(moved, table.target.value).to(knots.device))
    channel.move(lambda latent: latent + interpolate(latent, knots, shift)[0], profile)
    channel.weights = channel.weights.new_tensor(share)
    number, figures = len(signal.emission.channels()), (found.sign, found.sign_margin, found.margin)
    signal.links[table.name] = proxy.Link(number, *figures, before, np.array([age, moved]))
    signal.emission = ProductEmission(signal.emission, channel)


class _Runs:
    """Alignments of one core by one source at a time.

    Attributes:
        dated: The columns of some of its dates.
        guide: What the next record is held by: its dates or else its prior, and then its δ18O.
        held: The columns at which it is.
    """

    def __init__(self, signal: ContinuousSignal, settings: Settings, keys: tuple[object, ...]) -> None:
        self.signal, self.seed, self.keys = signal, settings.seed, keys
        self.scales: dict[str, ScaleError] = {}
        self.sampler = dataclasses.replace(settings.sampler, learning_draws=_DRAWS)
        self.bare = dataclasses.replace(signal.core, d18o=D18O(), extra_depths=Depths(signal.depth))
        self.held = self.dated = self.columns(calendar_dates(signal.core)[0], _DATES)
        alignment = self._fit(signal.like(self.bare, None), None, "dates")
        alone = alignment.signal
        assert isinstance(alone, ContinuousSignal)
        ages = alone.ages(alignment.draws, seeded(device=alignment.draws.device)).cpu().numpy()
        self.guide = Reading(ages[:, np.searchsorted(alone.depth, signal.depth - 1e-9)])

    def columns(self, depth: Floats, most: int = _RECORD_DEPTHS) -> np.ndarray:
        """Those of some of these depths, evenly spread."""
        depth = np.unique(depth)
        return np.searchsorted(self.signal.depth, depth[spread(depth, most)] - 1e-7)

    def _fit(self, signal: ContinuousSignal, stack: Stack | None, stage: str) -> Alignment:
        profile = target_profile(stack).to(signal.positions.device)
        return fit(signal, profile, self.sampler, 0, False, (*self.keys, stage))

    def _at_depths(self, alignment: Alignment) -> Floats:
        at = self.signal.positions[torch.from_numpy(self.signal.columns).to(alignment.draws.device)]
        return alignment.draws[:, torch.searchsorted(alignment.signal.positions, at)].cpu().numpy()

    def _scale(self, name: str, error: ScaleError | None) -> SmoothError | None:
        """Two targets are on one scale if they have one name and state the same errors."""
        if error is None:
            return None
        other = self.scales.setdefault(name, error)
        same = np.array_equal(other.age, error.age) and np.array_equal(other.sigma, error.sigma)
        return SmoothError(name, other) if same else self._scale(f"{name} again", error)

    def _loosely_held(self, errors: list[SmoothError]) -> Core:
        """The core with no δ18O, and with the guide's ages in place of its dates. Those that err alike count once."""
        if not len(self.held):
            return self.bare
        draws = self.guide.draws[:, self.held]
        middle, loose = np.median(draws, axis=0), draws.copy()
        for error in (*self.guide.errors, *errors):
            loose += _LOOSENESS**0.5 * error.draws(len(draws), self.seed) @ error.design(middle).T
        alike = np.nan_to_num(np.atleast_2d(np.corrcoef(loose.T))).clip(min=0).sum(axis=0).clip(min=1)
        ages = Ages(self.signal.depth[self.held], middle, loose.std(axis=0) * np.sqrt(alike))
        return dataclasses.replace(self.bare, radiocarbon=Radiocarbon(), ages=ages)

    def of_d18o(self, stack: Stack, error: ScaleError | None) -> Misfit:
        """Align the δ18O, which becomes the guide."""
        core = self.signal.core
        own = Reading(self.guide.draws, _lag(core.name, "δ18O", stack.age, lag.SIGMA), self._scale(stack.name, error))
        held = dataclasses.replace(self._loosely_held(own.errors), d18o=core.d18o)
        alignment = self._fit(self.signal.like(held, stack), stack, "δ18O")
        self.guide = dataclasses.replace(own, draws=self._at_depths(alignment))
        self.held = np.unique(np.r_[self.held, self.columns(core.d18o.depth)])
        alone = alignment.signal
        assert isinstance(alone, ContinuousSignal)
        d18o = alone.d18o
        assert d18o is not None
        mean, _ = d18o.moments(
            alignment.draws[:, alone.sites(d18o)].median(0).values,
            None,
            target_profile(stack).to(d18o.positions.device),
        )
        return Misfit.of(*(each.cpu().numpy() for each in (d18o.positions, d18o.values, mean)))

    def of_proxy(self, table: ProxyTable) -> _Found:
        """Learn and align one proxy."""
        target = table.target
        assert target is not None
        core, device = self.signal.core, self.signal.positions.device
        scale = self._scale(target.name, target.scale_error)
        young, old = np.median(self.guide.draws[:, self.columns(table.depth, 2)[[0, -1]]], axis=0)
        channel = proxy.channel_of(core, table, target, young, old).to(device)
        at = self.signal.positions.cpu().numpy()[self.signal.columns]
        rough = channel.positions.new_tensor(self.guide.draws[:, np.searchsorted(at, channel.positions.cpu().numpy())])
        # Its lag is not known yet. Dates must leave it at least the time between two of its values.
        first_lag = _lag(core.name, table.name, target.age, (old - young) / len(channel.positions))
        alone = self.signal.like(self._loosely_held([first_lag, *filter(None, [scale])]), None)
        profile = proxy.profile_of(target.age, target.value).to(device)
        found = match(alone, channel, profile, rough, table.sign, self.sampler, (*self.keys, "proxy"))
        own = _lag(core.name, table.name, target.age, proxy.LAG * found.channel.typical_width())
        return _Found(
            found, Reading(self._at_depths(found.alignment), own, scale), proxy.misfit(found.channel, found.alignment)
        )


def _lag(core: str, record: str, age: Floats, sigma: float) -> SmoothError:
    return SmoothError(repr(("lag", core, record)), ScaleError(age, np.full(len(age), sigma), "smooth"))
