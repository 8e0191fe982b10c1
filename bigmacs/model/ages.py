"""From the draws of an alignment to a core's ages on its target's scale, and the way from there to the calendar."""

import numpy as np
from torch import Tensor

from bigmacs.data.cores import Floats
from bigmacs.data.stacks import Stack
from bigmacs.model.base import CoreSignal
from bigmacs.model.continuous import reservoir
from bigmacs.model.continuous.signal import ContinuousSignal
from bigmacs.model.time_scales import Errors, SmoothError, added_error, calendar_dates, in_order
from bigmacs.results.time_scale import TimeScale
from sagpr.numerics.tensors import as_float64, seeded

# Past a target's ends its scale fades into the calendar over this many of its σ, where dates rule.
_FADE = 5.0


def ages_of(
    signal: CoreSignal, draws: Tensor, stack: Stack | None, seed: int, *keys: object, built: bool = False
) -> tuple[Floats, TimeScale | None]:
    """The ages [L, len(depth)] that go with `draws` [L, N], and the scale that they are on.

    Args:
        signal: What was aligned.
        draws: Its alignment.
        stack: The δ18O's stack, or the one that was `built`.
        seed: The run's. It alone seeds a scale, so that cores have the same one in the same draw.
        keys: What else seeds the core's own draws.
        built: Whether the core helped to build the stack, whose scale its dates have then set.
    """
    ages = signal.ages(draws, seeded(seed, "lag", *keys, signal.name, device=draws.device)).cpu().numpy()
    errors, core = signal.errors if isinstance(signal, ContinuousSignal) else None, signal.core
    limits, dated = _limits(signal), len(calendar_dates(core)[0]) > 0
    if errors is not None and core.aligned:
        departures, shares = errors.departures(len(ages), seed), errors.shares(ages)
        by = errors.moves(shares, departures, lags=True, scales=not built)
        ages = reservoir.moved(*map(as_float64, (ages, by, limits))).numpy()
        if not built:
            target = core.aligned[0].target
            assert target is not None
            if (scale := errors.sources[-len(core.aligned)][2]) is None:
                return ages, TimeScale(name=target.name)
            own, knots, drawn = _on_scale(scale, errors, shares, departures, ages)
            own = own.clip(*signal.bounds or (None, None))
            return own, TimeScale(name=target.name, age=knots, error=drawn, limits=limits)
    if stack is None or not (built or signal.d18o is not None):
        return ages, None
    if (error := stack.scale_error) is None:
        return ages, TimeScale(name=stack.name, held_by_dates=dated)
    if errors is None or built:
        knots, lacking = added_error(SmoothError(stack.name, error), core, signal.depth, ages, seed)
    else:
        knots, columns = np.unique(ages.mean(axis=0), return_index=True)
        by = errors.moves(errors.shares(ages), errors.departures(len(ages), seed), lags=False, scales=True)[:, columns]
        lacking = in_order(knots, by)
    return ages, TimeScale(name=stack.name, held_by_dates=dated, age=knots, error=lacking, limits=limits)


def _limits(signal: CoreSignal) -> Floats:
    """[2, len(depth)]: the calendar ages that the core's own limits allow. A stack's ends do not bind them."""
    assert signal.bounds is not None
    low, high = (np.full(len(signal.positions), end) for end in signal.bounds)
    for channel in signal.emission.channels():
        if channel.absolute and not channel.assumed:
            sites, (least, greatest) = signal.sites(channel).cpu().numpy(), channel.support().cpu().numpy()
            np.maximum.at(low, sites, least)
            np.minimum.at(high, sites, greatest)
    return np.array([np.maximum.accumulate(low), np.minimum.accumulate(high[::-1])[::-1]])[:, signal.columns]


def _on_scale(
    error: SmoothError, errors: Errors, shares: Floats, departures: Floats, calendar: Floats
) -> tuple[Floats, Floats, Floats]:
    """`calendar` ages [L, N] on the scale with this `error`; knots [K]; and the error [L, K] that each draw lost."""
    reach = _FADE * error.sigma.max()
    knots = error.knots(calendar.min() - reach, calendar.max() + reach)
    past = np.maximum(error.age[0] - knots, knots - error.age[-1])
    fading = (1 - past / (_FADE * np.interp(knots, error.age, error.sigma) + 1e-9)).clip(0, 1)
    ruled = sum(
        share for (*_, scale), share in zip(errors.sources, shares, strict=True) if scale and scale.name == error.name
    )
    felt = np.maximum(fading, np.interp(knots, calendar.mean(axis=0), ruled))
    drawn = in_order(knots, felt * errors.drawn(error, errors.mean + departures, knots))
    own = np.array([row - np.interp(row, knots + each, each) for row, each in zip(calendar, drawn, strict=True)])
    return own, knots, drawn
