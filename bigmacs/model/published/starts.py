"""The initial rates and shifts that a core's EM is tried from. From a wrong shift it can lock on to wrong ages."""

import copy
import math

import numpy as np
import torch

from bigmacs.arrays import Floats
from bigmacs.model.likelihoods.d18o import D18OEmission
from bigmacs.model.published.signal import RegimeSignal
from sagpr import ImpossibleAlignmentError, Profile, SamplerSettings, Signal
from sagpr.extension import as_float64, expectation_maximisation, recent_summary

# Without dates, rates from 1 to 500 kyr per m are tried, this factor apart. EM bridges the gaps.
_FASTEST, _SLOWEST, _RATE_RATIO = 1.0, 500.0, 1.6
# If more than this share of a core lies beyond its dates, other rates are tried there too; beyond the second, more.
_UNDATED_SHARES = (0.15, 0.3)
# EM finds its way between shifts that are closer than this (‰).
_SHIFT_APART = 0.15
_SEVERAL_CYCLES = 300.0  # kyr
_FEWEST_DATED = 5


class MultiStartSignal(RegimeSignal):
    """A `RegimeSignal` whose EM is tried from several average rates and δ18O shifts, if it has δ18O."""

    def starts(self, profile: Profile, settings: SamplerSettings, generator: torch.Generator) -> list[Signal]:
        """Copies to start EM from. The dates give the rate and the shift; where they cannot, several are tried."""
        if self.d18o is None:
            return [self]
        rate, ages, between = self.known_rate, None, None
        if rate is None:
            rates = _rate_grid(self, profile)
        else:
            ages, between = _from_dates(self, rate, profile, settings, generator)
            undated = 1 - np.ptp(self.tie_points.position) / max(float(self.positions[-1] - self.positions[0]), 1e-9)
            steps = 0 if self.prior.rate_mode == "fixed" else sum(bool(undated > share) for share in _UNDATED_SHARES)
            rates = [rate * _RATE_RATIO**step for step in range(-steps, steps + 1)]

        starts: list[Signal] = []
        conflict = None
        for beyond in rates:
            for shift in _shifts(self, self.d18o, profile, ages, beyond)[: None if rate in (None, beyond) else 1]:
                start, d18o = copy.deepcopy((self, self.d18o))
                d18o.shift.data.fill_(shift)
                start.start_at(beyond if between is None else between, beyond)
                try:
                    start.make_feasible(profile)
                    starts.append(start)
                except ImpossibleAlignmentError as error:
                    conflict = error
        if conflict and not starts:
            raise conflict
        return starts


def _from_dates(
    signal: RegimeSignal, rate: float, profile: Profile, settings: SamplerSettings, generator: torch.Generator
) -> tuple[Floats | None, Floats | float | None]:
    """Initial ages (None with too few dates), and the rate (kyr per m) between the dates (None unless adaptive)."""
    core, at = signal.core, signal.positions.cpu().numpy()
    ages, between = None, None
    if len(core.initial_ages) > 1 and len(at) > 1:
        ages = signal.initial_path(rate)
        steps = np.diff(signal.tie_points.path(at, rate)).clip(min=0.1 * rate * np.diff(at))
        guess = as_float64(np.r_[0, steps.cumsum()]).to(signal.positions)
        between = signal.prior.local_rate(guess[None], signal.steps).cpu().numpy()
    elif len(core.radiocarbon) > 2 and signal.tie_points.rate is not None:
        dated = signal.dates_only(np.empty(0))
        dated.make_feasible(profile)
        expectation_maximisation(dated, profile, settings, 3, generator)
        there = dated.positions.cpu().numpy()
        ages = np.interp(at, there, recent_summary(dated).mean.cpu().numpy())
        between = np.interp((at[1:] + at[:-1]) / 2, (there[1:] + there[:-1]) / 2, dated.prior.rate.cpu().numpy())
    if signal.prior.rate_mode != "adaptive":
        return ages, None
    return ages, rate if between is None or core.settings.sedimentation_rate else between


def _rate_grid(signal: RegimeSignal, profile: Profile) -> list[float]:
    """A geometric grid of average rates (kyr per m) to try: from one that would fill the stack, to very fast ones."""
    length = max(float(signal.positions[-1] - signal.positions[0]), 1e-3)
    oldest = min(profile.bounds[1], signal.bounds[1])
    slowest = min(_SLOWEST, (oldest - profile.bounds[0]) / length)
    return [slowest / _RATE_RATIO**step for step in range(max(1, math.ceil(math.log(slowest / _FASTEST, _RATE_RATIO))))]


def _shifts(
    signal: RegimeSignal, d18o: D18OEmission, profile: Profile, ages: Floats | None, rate: float
) -> list[float]:
    """Distinct δ18O shifts (‰) to start EM from, the likeliest first.

    With `ages`, the median difference from the stack over the dated part will nearly always do. With only the initial
    path the difference can be far off, so others are tried around it.
    """
    if signal.core.settings.shift is not None or not d18o.shift.requires_grad:
        return [d18o.shift.item()]
    at, values = d18o.positions.cpu().numpy(), d18o.values.cpu().numpy()
    path = (signal.initial_path(rate) if ages is None else ages)[signal.sites(d18o).cpu().numpy()]
    with torch.no_grad():
        stack = (d18o.scale * profile.moments(as_float64(path).to(signal.positions))[0]).cpu().numpy()
    dated = (at >= signal.tie_points.position[0]) & (at <= signal.tie_points.position[-1])
    known = ages is not None and dated.sum() >= _FEWEST_DATED
    if dated.sum() >= _FEWEST_DATED:
        values, stack = values[dated], stack[dated]
    shifts = [np.median(values - stack) if known else np.mean(values - stack)]
    # Over several glacial cycles the mean difference is right whatever the alignment.
    if np.ptp(path) < _SEVERAL_CYCLES:
        shifts.append(np.mean(np.quantile(values, (0.05, 0.95)) - np.quantile(stack, (0.05, 0.95))))
        if not known:
            shifts.append(0.0)
        if not known and signal.known_rate is not None:
            shifts += [shifts[0] + _SHIFT_APART * apart for apart in (-2, 2, -4, 4)]
    distinct: list[float] = []
    for shift in shifts:
        if all(abs(shift - other) > _SHIFT_APART for other in distinct):
            distinct.append(float(shift))
    return distinct
