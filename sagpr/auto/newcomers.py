"""Align further plain signals to a profile that stays as it is."""

import dataclasses
import functools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import torch

from sagpr.auto import doubts
from sagpr.auto.overlap import ALIKE, CLEAR, PLACING_POINTS, Overlap, differ, gauge_of, place_on, price_of_units
from sagpr.auto.pattern import Pattern
from sagpr.auto.results.record import Frame
from sagpr.auto.series import Series
from sagpr.auto.sketch import COARSE, FINE, Match, Round, Setup, draw, match_of
from sagpr.auto.start import (
    Classes,
    Start,
    Ties,
    observed,
    range_of,
    ready,
    signal_of,
    supple,
    through_landmarks,
    units_of,
)
from sagpr.loop import Fit, align_all
from sagpr.numerics.tensors import as_float64
from sagpr.profiles.base import Profile
from sagpr.profiles.several import joined
from sagpr.profiles.table import TableProfile
from sagpr.runtime.workers import Workers
from sagpr.settings import ProfileSettings, SamplerSettings


@dataclass(frozen=True)
class _Tried:
    start: Start
    ties: Ties
    gain: float


def _covered(pattern: Pattern) -> tuple[float, float]:
    low, high = pattern.grid[pattern.covered][[0, -1]].tolist()
    return low, high


def _widened(patterns: Mapping[str, Pattern], bounds: tuple[float, float]) -> dict[str, Pattern]:
    """Over these bounds, with nothing known beyond their own."""
    wide = {}
    for name, pattern in patterns.items():
        first, step = float(pattern.grid[0]), float(pattern.grid[1] - pattern.grid[0])
        cells = np.arange(math.floor((bounds[0] - first) / step), math.ceil((bounds[1] - first) / step) + 1)
        wide[name] = pattern.on(as_float64(first + step * cells).to(pattern.grid.device))
        wide[name].covered &= (wide[name].grid >= pattern.bounds[0]) & (wide[name].grid <= pattern.bounds[1])
        wide[name].bounds = bounds
    return wide


def _blunt(pattern: Pattern) -> Pattern:
    """With independent residuals of one size, large enough to allow for a wrong shift and scale."""
    level = pattern.level[pattern.covered]
    variance = pattern.variance[pattern.covered].mean() + 0.05 * level.var()
    blunt = Pattern(pattern.grid, pattern.level, variance.expand_as(pattern.grid), pattern.transform, pattern.floor)
    blunt.covered, blunt.bounds = pattern.covered, pattern.bounds
    return blunt


def _refine(start: Start, ties: Ties, frame: Frame, rounds: Sequence[Round], setup: Setup) -> _Tried:
    low, high = range_of([start], 0.5)
    patterns, gain = _widened(frame.patterns, (min(low, -2), max(high, 2))), 0.0
    for number, plan in enumerate(rounds):
        signal = signal_of(start, ties, Classes(supple)).to(setup.device)
        seen = patterns if plan.refined else {name: _blunt(pattern) for name, pattern in patterns.items()}
        paths, gain = draw(signal, joined(seen), start, plan, (setup.seed, "newcomer", number))
        for name, channel in observed(signal).items():
            channel.m_step(paths[:, signal.sites(channel)], seen[name])
        start = dataclasses.replace(start, draws=paths.cpu().numpy(), units=units_of(signal))
    return _Tried(start, ties, gain)


def _table(pattern: Pattern) -> TableProfile:
    """As coarse as the signal that is placed on it."""
    rows = pattern.covered
    grid, level, variance = (column[rows] for column in (pattern.grid, pattern.level, pattern.variance))
    block = max(1, len(grid) // (4 * PLACING_POINTS))
    grid, level = (torch.nn.functional.avg_pool1d(column[None], block)[0] for column in (grid, level))
    return TableProfile(grid, level, variance.median().sqrt())


def _find(series: Series, frame: Frame, overlap: Overlap, setup: Setup) -> tuple[_Tried, Match, bool]:
    """The best placement, how well it matches, and whether another is nearly as good."""
    gauges = {name: gauge_of(series, name, frame.rate, *frame.units[name]) for name in series.channels}
    key, loose, tried, rivalled = next(iter(series.channels)), Ties(frame.ties.landmarks), [], False
    if overlap != "partial":
        low, high = [mean for mean, _ in frame.ties.ends] or _covered(frame.patterns[key])
        even = Start(series, low + (high - low) * series.positions[None] / series.span)
        tried.append(_refine(through_landmarks(even, loose.landmarks, True), frame.ties, frame, COARSE + FINE, setup))
    if overlap != "same":
        placed = place_on(series, key, gauges, _table(frame.patterns[key]), loose.landmarks, setup)
        rivalled = placed.rivalled
        if not tried or differ(tried[0].start, placed.start):
            tried.append(_refine(placed.start, loose, frame, COARSE[1:] + FINE, setup))
    # Lying anywhere is more freedom than covering the whole range, so it must lead clearly.
    best = tried[-1] if tried[-1].gain > tried[0].gain + CLEAR else tried[0]
    if overlap != "partial" and best is tried[0]:
        rivalled = tried[-1].gain > best.gain and differ(best.start, tried[-1].start)

    units = {name: (gauge.shift, gauge.scale) for name, gauge in gauges.items()}
    if all(np.allclose(units[name], own, atol=ALIKE * own[1]) for name, own in best.start.units.items()):
        shared = _refine(
            dataclasses.replace(best.start, units=units, own_units=False), best.ties, frame, FINE[1:3], setup
        )
        price = price_of_units(best.start, frame.patterns)
        best = shared if shared.gain > best.gain - price else best
    signal = signal_of(best.start, best.ties, Classes(supple)).to(setup.device)
    return (
        best,
        match_of(signal, best.start, _widened(frame.patterns, range_of([best.start], 0.5)), best.gain),
        rivalled,
    )


def align(
    series: Sequence[Series],
    profile: Profile,
    frame: Frame,
    classes: Classes,
    sampler: SamplerSettings,
    overlap: Overlap,
    seed: int,
    workers: Workers,
) -> tuple[Fit, list[str]]:
    """The signals' alignments, in their standard form, and what is doubtful about them."""
    for each in series:
        if unknown := [name for name in each.channels if name not in frame.patterns]:
            known = f"the channels {list(frame.patterns)}" if "" not in frame.patterns else "one channel"
            raise ValueError(f"the fit has {known}, but signal {each.name!r} has {unknown if unknown[0] else 'one'}")
        if unknown := [name for name in each.anchors if name not in frame.ties.landmarks]:
            raise ValueError(f"landmark {unknown[0]!r} of signal {each.name!r} is not one that the fit was given")
        classes.check(each)
    device = str(next(iter(frame.patterns.values())).grid.device)
    setup = Setup({name: each.transform for name, each in frame.patterns.items()}, ProfileSettings(), seed, device)
    found = workers.map([functools.partial(_find, each, frame, overlap, setup) for each in series], "Placing")
    signals = [ready(best.start, best.ties, classes).to(device) for best, *_ in found]
    low, high = range_of([best.start for best, *_ in found], 0.2)
    bounds = min(low, profile.bounds[0]), max(high, profile.bounds[1])
    for signal in signals:
        signal.bounds = bounds
    target = joined(_widened(frame.patterns, bounds)) if classes.linked else profile
    fit = align_all(signals, target, dataclasses.replace(sampler, max_iterations=2), seed=seed, workers=workers)
    if fit.failures:
        raise next(iter(fit.failures.values()))
    matches = {each.name: match for each, (_, match, _) in zip(series, found, strict=True)}
    rivals = doubts.of_rivals(each.name for each, (*_, rivalled) in zip(series, found, strict=True) if rivalled)
    missed = doubts.of_anchors(fit.alignments, series, frame.ties.landmarks)
    return fit, doubts.of_matches(matches, frame.unexplained) + rivals + missed + doubts.of_modes(
        fit.alignments, series
    )
