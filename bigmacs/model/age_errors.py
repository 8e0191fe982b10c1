"""The errors that are added to finished draws of an alignment, instead of being sampled with it.

They are the ΔR error that a core's dates share, the lead or lag of each record, and the errors of the targets' time
scales. `add_age_errors` adds them all.
"""

import numpy as np
import torch
from torch import Tensor

from bigmacs.arrays import Floats
from bigmacs.cores import calendar_ages
from bigmacs.data import Stack
from bigmacs.model import depth_axis
from bigmacs.model.base import CoreSignal
from bigmacs.model.likelihoods.d18o import D18OEmission, target_profile
from bigmacs.model.shifts import MOST_SQUEEZE, order_preserving, slope_limited, squeezed_within
from bigmacs.model.time_scales import SmoothError, SourceErrors, calendar_dates
from bigmacs.results.time_scale import TimeScale
from sagpr.extension import as_float64, condition, feasible, normal, seeded, std_given_zeros

# Terminations reach different basins and depths up to a few kyr apart. One σ is a quarter of the 4 kyr that Skinner
# and Shackleton (2005) found between the deep Atlantic and the deep Pacific.
LAG_SIGMA = 1.0
# Away from a date the lag returns over about as long as a termination (kyr): too slowly to change the ages' order.
_LAG_TIME = 10.0
# The lag's correlation time is tabulated at this many ages.
_LAG_AGES = 200
# Past a target's ends its scale fades into the calendar over this many of its σ, where dates rule.
_FADE = 5.0


def add_age_errors(
    signal: CoreSignal, draws: Tensor, stack: Stack | None, seed: int, *keys: object, built: bool = False
) -> tuple[Floats, TimeScale | None]:
    """The ages [L, len(depth)] to publish for `draws` [L, N], and the time scale that they are on, with its error.

    Args:
        signal: What was aligned.
        draws: Its alignment.
        stack: The δ18O's stack, or the one that was `built`.
        seed: The run's. It alone seeds a scale, so that cores have the same one in the same draw.
        keys: What else seeds the core's own draws.
        built: Whether the core helped to build the stack, whose scale its dates have then set.
    """
    ages = add_core_errors(signal, draws, seeded(seed, "lag", *keys, signal.name, device=draws.device))
    errors, core, limits = signal.source_errors, signal.core, _calendar_limits(signal)
    if errors is not None and signal.own_scale is not None:
        name, scale = signal.own_scale
        centred, shares = errors.centred_draws(len(ages), seed), errors.precision_weights(ages)
        shifts = errors.age_shifts(shares, centred, lags=True, scales=not built)
        unshrunk, ages = ages + shifts, _shifted_within(*map(as_float64, (ages, shifts, limits))).numpy()
        if not built:
            if scale is None:
                return ages, TimeScale(name=name)
            knots, drawn = _posterior_scale_error(signal, scale, errors, shares, centred, ages, ages - unshrunk)
            own = np.array([row - np.interp(row, knots + each, each) for row, each in zip(ages, drawn, strict=True)])
            return squeezed_within(own, *signal.bounds), TimeScale(name=name, age=knots, error=drawn, limits=limits)
    if stack is None or not (built or signal.d18o is not None):
        return ages, None
    dated = len(calendar_dates(core)[0]) > 0
    if stack.scale_error is None:
        return ages, TimeScale(name=stack.name, held_by_dates=dated)
    if errors is None or built:
        knots, drawn = _scale_error_given_dates(SmoothError(stack.name, stack.scale_error), signal, ages, seed)
    else:
        knots, columns = np.unique(ages.mean(axis=0), return_index=True)
        centred, shares = errors.centred_draws(len(ages), seed), errors.precision_weights(ages)
        drawn = slope_limited(knots, errors.age_shifts(shares, centred, lags=False, scales=True)[:, columns])
    return ages, TimeScale(name=stack.name, held_by_dates=dated, age=knots, error=drawn, limits=limits)


def add_core_errors(signal: CoreSignal, draws: Tensor, generator: torch.Generator) -> Floats:
    """The ages [L, len(depth)] of `draws` [L, N], with the core's common ΔR error and δ18O lag but no scale's error."""
    if signal.delta_r_response is not None:
        shifts = common_errors(signal.name, len(draws)).to(draws)[:, None] * draws.new_tensor(signal.delta_r_response)
        draws = _shifted_within(draws, shifts, feasible(signal, target_profile(None)))
    # A proxy or ties measure the lag of the δ18O, whose posterior is then among the `source_errors`.
    if signal.has_lag and signal.d18o is not None and signal.own_scale is None:
        draws = add_lag(draws, *_lag_constraints(signal, signal.d18o), generator)
    every_column = draws.shape[1] == len(signal.depth) == signal.columns[-1] + 1
    return (draws if every_column else draws[:, signal.columns]).cpu().numpy()


def common_errors(name: str, count: int) -> Tensor:
    """[count]: stratified standard normal draws of the ΔR error that the dates of the core with this `name` share."""
    ranks = torch.randperm(count, generator=seeded("common error", name), dtype=torch.float64)
    return torch.special.ndtri((ranks + 0.5) / count)


def _shifted_within(draws: Tensor, shifts: Tensor, limits: Tensor) -> Tensor:
    """Ages `draws` [L, N] plus `shifts` [L, N], shrunk smoothly to keep the ages in `limits` [2, N] and in order."""
    room = torch.where(shifts > 0, limits[1] - draws, draws - limits[0]).clamp_(1e-12, 1e6)
    return _shifted(draws, (shifts / room).tanh_().mul_(room))


def _shifted(draws: Tensor, shifts: Tensor) -> Tensor:
    """Ages `draws` [L, N] plus `shifts` [L, N], shrunk where they would change a sedimentation rate too much."""
    ages = draws.cpu().numpy()
    moved = ages + slope_limited(ages, shifts.cpu().numpy())
    # Rounding could reverse two ages that were equal.
    return torch.from_numpy(np.maximum.accumulate(moved, axis=1, out=moved)).to(draws.device)


def _lag_constraints(signal: CoreSignal, d18o: D18OEmission) -> tuple[Tensor, Tensor, Tensor]:
    """[N] each: whether a date pins the δ18O's lag to 0 at each position, and the least and greatest age there."""
    core, positions = signal.core, signal.positions
    # A Gaussian age that is looser than the lag says nothing of it. A limit must hold, however loose.
    ages = calendar_ages(core)
    firm = ages[(ages.kind != "gaussian") | (ages.error < LAG_SIGMA)]
    at = positions.new_tensor(depth_axis.position(core, np.r_[core.radiocarbon.depth, firm.depth]))
    low, high = (torch.full_like(positions, bound) for bound in signal.bounds)
    sites, (young, old) = signal.sites(d18o), d18o.span
    low[sites.min() :].clamp_(min=young)
    high[: sites.max() + 1].clamp_(max=old)
    return torch.isin(positions, at), low, high


def add_lag(draws: Tensor, pinned: Tensor, low: Tensor, high: Tensor, generator: torch.Generator) -> Tensor:
    """Add prior draws of the δ18O's lag to ages [L, N], tapered to 0 where `pinned` and at the ages `low`, `high`."""
    ages = draws.cpu().numpy()
    lag = SmoothError.lag("δ18O", np.linspace(ages.min(), ages.max() + 1, _LAG_AGES), LAG_SIGMA)
    shifts = as_float64(lag.at(ages, normal(generator, len(ages), lag.count).cpu().numpy())).to(draws.device)
    return _shifted(draws, shifts * std_given_zeros(draws, pinned, low, high, _LAG_TIME))


def _calendar_limits(signal: CoreSignal) -> Floats:
    """[2, len(depth)]: the least and greatest calendar ages that the core's own limits allow, whatever its stack."""
    low, high = (np.full(len(signal.positions), end) for end in signal.bounds)
    for channel in signal.emission.channels():
        if channel.absolute and not channel.assumed and channel is not signal.ties:
            sites, (least, greatest) = signal.sites(channel).cpu().numpy(), channel.support().cpu().numpy()
            np.maximum.at(low, sites, least)
            np.minimum.at(high, sites, greatest)
    return np.array([np.maximum.accumulate(low), np.minimum.accumulate(high[::-1])[::-1]])[:, signal.columns]


def _scale_error_given_dates(error: SmoothError, signal: CoreSignal, ages: Floats, seed: int) -> tuple[Floats, Floats]:
    """Ages [K], and draws [L, K] at them of the time scale's `error`, conditioned to be near 0 at the core's dates.

    Each date observes an error of 0. The draws will be added to `ages` [L, N], so that observation's variance is the
    date's own less the variance that `ages` already have at its depth.
    """
    knots, weights = error.knots(ages.min(), ages.max()), error.draws(len(ages), seed)
    dated, sigma = calendar_dates(signal.core)
    if len(dated):
        at_dates = ages[:, depth_axis.index_in(signal.depth, dated)]
        lacking = np.maximum(sigma**2 - at_dates.var(axis=0), (sigma / 3) ** 2)
        design, noise = as_float64(error.design(at_dates.mean(axis=0))), as_float64(np.diag(lacking))
        _, root = condition(design, noise.new_zeros(len(dated)), noise)
        weights, knots = weights @ root.numpy(), np.unique(np.r_[knots, at_dates.mean(axis=0).round(7)])
    return knots, order_preserving(knots, weights @ error.design(knots).T)


def _posterior_scale_error(
    signal: CoreSignal,
    scale: SmoothError,
    posterior: SourceErrors,
    shares: Floats,
    centred_draws: Floats,
    calendar: Floats,
    shrinkage: Floats,
) -> tuple[Floats, Floats]:
    """Knots [K] on a target's time scale, and posterior draws [L, K] at them of its `scale` error.

    `shares` are the sources' `precision_weights`. `shrinkage` [L, N] is what limiting the shifts changed in the
    `calendar` ages [L, N]. Around a tie the error is changed alike, so that the tie is still met on its scale.
    """
    ties, reach = signal.core.ties, _FADE * scale.sigma.max()
    knots = np.union1d(scale.knots(calendar.min() - reach, calendar.max() + reach), ties.age.round(7))
    past = np.maximum(scale.age[0] - knots, knots - scale.age[-1])
    fading = (1 - past / (_FADE * np.interp(knots, scale.age, scale.sigma) + 1e-9)).clip(0, 1)
    share = sum(shares[[each.scale is not None and each.scale.name == scale.name for each in posterior.sources]])
    strength = np.maximum(fading, np.interp(knots, calendar.mean(axis=0), share))
    weights = (posterior.mean + centred_draws)[:, posterior.slices[scale.name]]
    at_ties = (share * shrinkage)[:, depth_axis.index_in(signal.depth, ties.depth)]
    drawn = strength * (weights @ scale.design(knots).T) + _tapered(knots, ties.age, at_ties)
    return knots, order_preserving(knots, drawn)


def _tapered(knots: Floats, ages: Floats, corrections: Floats) -> Floats:
    """[L, K]: `corrections` [L, P] made at `ages` [P], tapered linearly to 0 on both sides, and read at `knots` [K].

    Where two of one sign overlap, the larger counts.
    """
    upward, downward = np.zeros((2, len(corrections), len(knots)))
    for age, peak in zip(ages, corrections.T, strict=True):
        fall = MOST_SQUEEZE * np.abs(knots - age)
        upward, downward = np.maximum(upward, peak[:, None] - fall), np.minimum(downward, peak[:, None] + fall)
    return upward + downward
