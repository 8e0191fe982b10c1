"""Prepare a core whose records lie on other time scales than its dates, or whose proxies are yet to be learned.

Each record is aligned alone, under a wide prior from what is known without it. That teaches how a proxy matches its
target, and how far each target's scale is from the others and from the dates. The targets are then moved by that much,
so that the last alignment, of all the records together, is on the calendar.
"""

import copy
import dataclasses
from typing import TypeVar

import numpy as np
import torch
from torch import Tensor

from bigmacs.data import Stack
from bigmacs.evidence.ties import scale_of
from bigmacs.model.base import CoreSignal
from bigmacs.model.continuous.separate import SeparateAlignments
from bigmacs.model.depth_axis import index_in
from bigmacs.model.likelihoods import proxy
from bigmacs.model.likelihoods.d18o import target_profile
from bigmacs.model.redundancy import lag_groups, tempering_weights
from bigmacs.model.time_scales import AgeSource, SourceErrors, calendar_dates
from bigmacs.settings import Settings
from sagpr import ProductEmission, TableProfile

AnySignal = TypeVar("AnySignal", bound=CoreSignal)

# The levels of a five-number summary, and the interquartile range of a Gaussian in its σ.
_QUARTERS, _QUARTILES_APART = np.linspace(0, 1, 5), 1.349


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
    core, d18o, proxies = signal.core, signal.d18o, proxy.with_targets(signal.core)
    # A stack that is being rebuilt has no scale but the latent axis, and ties to it stay there.
    tie_scale = scale_of(core.ties, core, None if rebuilt else stack) if len(core.ties) else None
    alone = SeparateAlignments(signal, tie_scale, settings, keys)
    before = np.median(alone.prior.draws, axis=0)
    records = [alone.align_d18o(stack, None if rebuilt else stack.scale_error)] if stack and d18o else []
    first_proxy = len(records)
    records += [alone.align_proxy(table, target) for table, target in proxies]
    residuals = [each for _, each in records]
    sources = [own._replace(lag=records[n][0].lag) for (own, _), n in zip(records, lag_groups(residuals), strict=True)]
    depths = [each.depth for each in (core.d18o, *core.aligned) if len(each)]
    columns = np.unique(np.concatenate([alone.dated, alone.tied, *map(alone.columns, depths)]))
    signal.source_errors = errors = SourceErrors([*filter(None, (alone.dates, alone.ties)), *sources], columns)

    if tie_scale and alone.ties and signal.ties:
        signal.own_scale = tie_scale.name, alone.ties.scale
        signal.ties.shift_axis(tie_scale.age, errors.corrected(alone.ties.errors, tie_scale.age) - tie_scale.age)
        if signal.delta_r_response is not None:
            # Where the ties hold the ages, ΔR acts through the error of their scale.
            by_dates, by_ties = errors.precision[:2]
            at = signal.positions.cpu().numpy()
            signal.delta_r_response *= np.interp(at, at[signal.columns], by_dates / (by_dates + by_ties))
    if stack and d18o and not rebuilt:
        moved = errors.corrected(sources[0].errors, stack.age)
        d18o.read_against(target_profile(Stack(stack.name, moved, stack.mean, stack.sigma)).to(settings.device))
        d18o.ends = (d18o.ends[0] + moved[0] - stack.age[0], moved[-1])
    weights, counts = tempering_weights(residuals, fixed=first_proxy), proxy.state_counts([*alone.fits.values()])
    for number, (table, target) in enumerate(proxies, first_proxy):
        found, moved = alone.fits[table.name], errors.corrected(sources[number].errors, target.age)
        channel = found.channel(counts[number - first_proxy])
        channel.read_against(profile := TableProfile(moved, target.value, 1.0).to(settings.device))
        channel.shift_axis(channel.grid.new_tensor(target.age), channel.grid.new_tensor(moved - target.age), profile)
        channel.weights = channel.weights.new_tensor(weights[number])
        calendar = errors.corrected([*filter(None, [sources[number].scale])], target.age)
        figures = found.sign_margin, found.margin
        signal.proxy_matches[table.name] = proxy.ProxyMatch(
            channel, *figures, before, np.array([target.age, moved, calendar])
        )
        signal.emission = ProductEmission(signal.emission, channel)
    if proxies:
        signal.own_scale = proxies[0][1].name, sources[first_proxy].scale
        modes = [
            source._replace(draws=alone.at_depths(dataclasses.replace(each.alignment, draws=each.sharpest)))
            for source, each in zip(sources[first_proxy:], alone.fits.values(), strict=True)
        ]
        sharpest = min(modes, key=lambda each: np.median(each.draws.std(axis=0)))
        signal.modes = _summary_at_positions(signal, errors, sharpest)
    return signal


def _summary_at_positions(signal: CoreSignal, errors: SourceErrors, source: AgeSource) -> Tensor:
    """[4, N]: a source's draws on the calendar, as `Signal.modes`: their range, median, and σ from the quartiles."""
    at, (least, low, median, high, greatest) = signal.positions.cpu().numpy(), np.quantile(source.draws, _QUARTERS, 0)
    moved = [errors.corrected(source.errors, each) for each in (least, greatest, median)]
    rows = [np.interp(at, at[signal.columns], each) for each in (*moved, (high - low) / _QUARTILES_APART + 1e-9)]
    return signal.positions.new_tensor(np.array(rows))
