"""Whether the signals cover the same range or overlap in part, and where each then lies."""

import dataclasses
import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np
import scipy.ndimage

from sagpr.auto.barycentre import grid_for
from sagpr.auto.emission import PlainEmission
from sagpr.auto.pattern import Pattern
from sagpr.auto.placement import Gauge, Placement, place
from sagpr.auto.series import Channel, Series
from sagpr.auto.sketch import COARSE, FINE, Setup, Sketch, evenly, sketch
from sagpr.auto.start import (
    Classes,
    Start,
    Ties,
    landmarks_of,
    observed,
    range_of,
    signal_of,
    supple,
    through_landmarks,
)
from sagpr.auto.transform import Transform
from sagpr.numerics.tensors import as_float64, seeded
from sagpr.profiles.table import TableProfile
from sagpr.runtime.workers import Workers

Overlap = Literal["auto", "same", "partial"]
# Signals are placed, and sketched, on at most this many averaged observations.
PLACING_POINTS, _SKETCHING_POINTS = 200, 400
# The hypotheses are first tried on this many signals: the first, and those that fit the same range worst.
_TRIED = 4
# In log evidence. Warping alone can gain about this much, so a smaller lead decides nothing.
CLEAR = 10.0
# Placements whose ends differ by less than this share of their length are the same.
_SAME_PLACE = 0.12
# Signals may be in the same units if their shifts and scales agree to this share of the profile's σ.
ALIKE = 0.3


@dataclass(frozen=True)
class Placed:
    """A signal's best placement, its log evidence, and whether another one far from it is nearly as good."""

    start: Start
    gain: float
    rivalled: bool = False


@dataclass(frozen=True)
class Verdict:
    """The better hypothesis.

    Attributes:
        sketch: The signals under it.
        same_range: Which it is.
        rivalled: The signals that have another placement which is nearly as good.
    """

    sketch: Sketch
    same_range: bool
    rivalled: Sequence[str] = ()


def check_overlap(overlap: object) -> None:
    """Refuse a word that is not one of the three."""
    if overlap not in get_args(Overlap):
        raise ValueError(f"overlap must be one of {get_args(Overlap)}, not {overlap!r}")


def differ(first: Start, second: Start) -> bool:
    """Whether two placements are far apart."""
    apart = np.abs(first.path[[0, -1]] - second.path[[0, -1]]).max()
    return bool(apart > _SAME_PLACE * min(first.length, second.length))


def _coarse(channel: Channel, transform: Transform) -> Channel:
    """Transformed, and with no detail finer than placing can use."""
    values = transform.of(channel.values)
    if (block := len(values) / PLACING_POINTS) > 1:
        values = scipy.ndimage.gaussian_filter1d(values, block / 2, mode="nearest")
    return dataclasses.replace(channel, values=values).thinned(PLACING_POINTS)


def gauge_of(series: Series, key: str, rate: float, centre: float, spread: float) -> Gauge:
    """What a signal would be in the units of a first signal, which has this rate, centre and spread."""
    own = series.channels[key]
    return Gauge(rate, (centre - own.centre) / own.spread, spread / own.spread)


def place_on(
    series: Series,
    key: str,
    gauges: Mapping[str, Gauge],
    table: TableProfile,
    landmarks: Mapping[str, float],
    setup: Setup,
) -> Placed:
    """Place a signal, by its channel `key`, on a table of transformed values."""
    transform = setup.transforms[key]
    channel, gauge = _coarse(series.channels[key], transform), gauges[key]
    known = {at: landmarks[name] for name, (at, _) in series.anchors.items() if name in landmarks}
    generator = seeded(setup.seed, "place", series.name, device=table.grid.device)
    # Transformed values are about standard, whatever the units were.
    found = place(channel, gauge if transform.straight else Gauge(gauge.rate, 0.0, 1.0), table, known, generator)

    def start_at(at: Placement) -> Start:
        inside = series.positions.clip(*channel.positions[[0, -1]])
        rate = np.ptp(at.path) / np.ptp(channel.positions)
        path = np.interp(inside, channel.positions, at.path) + rate * (series.positions - inside)
        units = {} if at.free_scale else {name: (each.shift, each.scale) for name, each in gauges.items()}
        units |= {key: (at.shift, at.scale)} if transform.straight else {}
        start = Start(series, path[None], units)
        return through_landmarks(start, landmarks, False)

    best = start_at(found[0])
    close = [at for at in found[1:] if at.gain > found[0].gain - CLEAR / 3]
    return Placed(best, found[0].gain, any(differ(best, start_at(at)) for at in close))


def _table(starts: Sequence[Start], key: str, setup: Setup) -> TableProfile:
    """The mean of the signals placed so far, as `place` takes it."""
    grid = grid_for([start.of(start.series.thinned(PLACING_POINTS)) for start in starts], range_of(starts, 0.0))
    total, count, noise = np.zeros(len(grid)), np.full(len(grid), 1e-9), 0.0
    for start in starts:
        channel, (shift, scale) = start.series.channels[key], start.units.get(key, (0.0, 1.0))
        channel = _coarse(dataclasses.replace(channel, values=(channel.values - shift) / scale), setup.transforms[key])
        path = start.at(channel.positions).mean(0)
        share = np.interp(grid.numpy(), path, np.ones_like(path), 1e-6, 1e-6)
        total, count = total + share * np.interp(grid.numpy(), path, channel.values), count + share
        noise += channel.detail[1] ** 2 / len(starts)
    return TableProfile(grid, total / count, np.sqrt(noise / count.clip(min=1) / 2) + 1e-6).to(setup.device)


def _grow(series: Sequence[Series], key: str, setup: Setup, workers: Workers) -> list[Placed]:
    """Grow a profile from the first signal. One that matches it poorly waits until the others have extended it."""
    first, *waiting = series
    placed = {first.name: Placed(Start(first, 2 * first.positions[None] / first.span - 1), 0.0)}
    while waiting:
        starts = [each.start for each in placed.values()]
        table, landmarks, tasks = _table(starts, key, setup), landmarks_of(starts), []
        for each in waiting:
            shared = {name: own for name, own in first.channels.items() if name in each.channels}
            gauges = {n: gauge_of(each, n, 2 / first.span, own.centre, own.spread) for n, own in shared.items()}
            tasks.append(functools.partial(place_on, each, key, gauges, table, landmarks, setup))
        found = workers.map(tasks, "Placing")
        best = max(each.gain for each in found)
        placed |= {each.start.series.name: each for each in found if each.gain >= best / 3 or best < CLEAR}
        waiting = [each for each in waiting if each.name not in placed]
    return [placed[each.name] for each in series]


def _partly(placed: Sequence[Placed], setup: Setup) -> Verdict:
    made = sketch([each.start for each in placed], False, FINE, setup)
    return Verdict(made, False, rivalled=[each.start.series.name for each in placed if each.rivalled])


def price_of_units(start: Start, patterns: Mapping[str, Pattern]) -> float:
    """The log evidence that a signal pays for a shift and a scale of its own in each channel."""
    price, device = 0.0, next(iter(patterns.values())).grid.device
    signal = signal_of(start, Ties({}), Classes(supple)).to(device)
    for key, channel in observed(signal).items():
        assert isinstance(channel, PlainEmission)
        price += channel.price_of_units(as_float64(start.path).to(device)[signal.sites(channel)], patterns[key])
    return price


def _in_best_units(verdict: Verdict, setup: Setup) -> Verdict:
    """With the values of all the signals in the same units, if they could be and the evidence is no worse.

    Where a profile only rises, a shift of the values can pass for a shift of the positions. So two numbers that are
    learned for each signal can hold its whole alignment in the wrong place.
    """
    own, starts = verdict.sketch, []
    units = {}
    for key in setup.transforms:
        # The shift and the scale that turn the profile into each signal's values as they were given.
        having = [(start.series.channels[key], *start.units[key]) for start in own.starts if key in start.units]
        given = np.array([(each.centre + each.spread * shift, each.spread * scale) for each, shift, scale in having])
        units[key] = given.mean(0)
        if (np.abs(given - units[key]) > ALIKE * units[key][1]).any():
            return verdict
    for start in own.starts:
        gauges = {key: gauge_of(start.series, key, 1.0, *units[key]) for key in start.series.channels}
        common = {key: (gauge.shift, gauge.scale) for key, gauge in gauges.items()}
        starts.append(dataclasses.replace(start, units=common, own_units=False))
    shared = sketch(starts, verdict.same_range, FINE[1:3], setup)
    price = sum(price_of_units(start, own.patterns) for start in starts[1:])
    return dataclasses.replace(verdict, sketch=shared) if shared.gain > own.gain - price else verdict


def _by_overlap(series: Sequence[Series], overlap: Overlap, key: str, setup: Setup, workers: Workers) -> Verdict:
    """Sketch the signals under the same range, and under partial overlap if placing them suggests it.

    Partial overlap has more freedom, so it must lead clearly, unless the user asked for it.
    """
    if overlap == "partial":
        return _partly(_grow(series, key, setup, workers), setup)
    same = sketch(evenly(series), True, COARSE + FINE, setup)
    if overlap == "same":
        return Verdict(same, True)
    worst = sorted(series[1:], key=lambda each: same.matches[each.name].gain / len(each.positions))[: _TRIED - 1]
    few = [start for start in same.starts if start.series is series[0] or start.series in worst]
    placed = _grow([start.series for start in few], key, setup, workers)
    # Tied ends give way to strong evidence, so the sketch may itself have left the same range.
    slid = any(differ(start, few[0]) for start in few[1:])
    if not slid and not any(differ(start, each.start) for start, each in zip(few, placed, strict=True)):
        return Verdict(same, True)
    partly = _partly(placed, setup)
    if len(few) < len(series):
        if partly.sketch.gain < sketch(few, True, FINE[-2:], setup).gain + CLEAR:
            return Verdict(same, True)
        partly = _partly(_grow(series, key, setup, workers), setup)
    if partly.sketch.gain > same.gain + CLEAR:
        return partly
    pairs = zip(same.starts, partly.sketch.starts, strict=True) if partly.sketch.gain > same.gain else ()
    return Verdict(same, True, [start.series.name for start, other in pairs if differ(start, other)])


def decide(series: Sequence[Series], overlap: Overlap, key: str, setup: Setup, workers: Workers) -> Verdict:
    """Choose the overlap and the units on averaged observations, and finish the sketch on all of them."""
    thinned = [each.thinned(_SKETCHING_POINTS) for each in series]
    verdict = _in_best_units(_by_overlap(thinned, overlap, key, setup, workers), setup)
    if all(each is whole for each, whole in zip(thinned, series, strict=True)):
        return verdict
    starts = [start.of(whole) for start, whole in zip(verdict.sketch.starts, series, strict=True)]
    finished = sketch(starts, verdict.same_range, FINE[-1:], setup)
    # A densely sampled signal predicts itself so well that only its averages show what the others add.
    return dataclasses.replace(verdict, sketch=dataclasses.replace(finished, matches=verdict.sketch.matches))
