"""Choose by Bayes factors whether the signals cover the same range or overlap in part, and whether they share units."""

import dataclasses
import functools
from collections.abc import Mapping, Sequence
from typing import Literal, get_args

import numpy as np

from sagpr.auto.initialise.barycentre import resolving_grid
from sagpr.auto.initialise.rounds import COARSE, FINE, NARROW, NARROWEST, Initialisation, InitialSettings, initialise
from sagpr.auto.model.rough import RoughAlignment, SharedAnchors, latent_range
from sagpr.auto.model.signals import channels_at, initial_signal
from sagpr.auto.model.table import AR1Table
from sagpr.auto.search.placement import DECISIVE, PLACING_POINTS, coarsened, place
from sagpr.auto.standard import ShiftScale, StandardSignal
from sagpr.profiles.table import TableProfile
from sagpr.runtime.workers import Workers

Overlap = Literal["auto", "same", "partial"]
# Hypotheses are compared on at most this many averaged observations of each signal.
_INITIAL_POINTS = 400
# Partial overlap is first tried on the first signal, and on this many that fit the same range worst.
_WORST_TRIED = 3
# Signals may be in the same units if their shifts and scales agree to this share of the profile's σ.
SAME_UNITS = 0.3


def check_overlap(overlap: object) -> None:
    """Raise a ValueError unless `overlap` is `auto`, `same` or `partial`."""
    if overlap not in get_args(Overlap):
        raise ValueError(f"overlap must be one of {get_args(Overlap)}, not {overlap!r}")


def _mean_table(placed: Sequence[RoughAlignment], key: str, settings: InitialSettings) -> TableProfile:
    """A profile of channel `key`: the mean of the `placed` signals' transformed values, and its standard error."""
    thinned = [rough.resampled(rough.data.thinned(PLACING_POINTS)) for rough in placed]
    grid = resolving_grid(thinned, latent_range(placed, margin=0.0)).numpy()
    total, count, noise = np.zeros(len(grid)), np.full(len(grid), 1e-9), 0.0
    for rough in placed:
        own, (shift, scale) = rough.data.channels[key], rough.units.get(key, ShiftScale())
        channel = coarsened(dataclasses.replace(own, values=(own.values - shift) / scale), settings.transforms[key])
        path = rough.at(channel.positions).mean(0)
        share = np.interp(grid, path, np.ones_like(path), left=1e-6, right=1e-6)
        total, count = total + share * np.interp(grid, path, channel.values), count + share
        noise += channel.cosine_fit.noise**2 / len(placed)
    return TableProfile(grid, total / count, np.sqrt(noise / count.clip(min=1) / 2) + 1e-6).to(settings.device)


def _place_progressively(
    signals: Sequence[StandardSignal], key: str, settings: InitialSettings, workers: Workers
) -> list[RoughAlignment]:
    """Place each signal on the mean of those placed so far, from the first on. A poor match waits for a later pass."""
    first, *waiting = signals
    placed = {first.name: RoughAlignment.linear(first)}
    units = {name: channel.given_units(ShiftScale()) for name, channel in first.channels.items()}
    while waiting:
        table, shared = _mean_table([*placed.values()], key, settings), SharedAnchors.of([*placed.values()])
        arguments = key, 2 / first.span, units, table, shared.landmarks, settings.transforms[key], settings.seed
        found = workers.map([functools.partial(place, data, *arguments) for data in waiting], "Placing")
        best = max(each.log_bayes_factor for each in found)
        placed |= {each.data.name: each for each in found if each.log_bayes_factor >= best / 3 or best < DECISIVE}
        waiting = [data for data in waiting if data.name not in placed]
    return [placed[data.name] for data in signals]


def units_penalty(rough: RoughAlignment, tables: Mapping[str, AR1Table], device: str) -> float:
    """The Occam penalty, in log marginal likelihood, for a signal's own shift and scale in each of its channels."""
    channels = channels_at(initial_signal(rough, SharedAnchors({}), device), rough.path[None])
    return sum(channel.occam_penalty(latent, tables[key]) for key, channel, latent in channels)


def _choose_units(own: Initialisation, settings: InitialSettings) -> Initialisation:
    """The likelier of `own`, where each signal learns its shift and scale, and a refit with one pair for all.

    Where a profile only rises, a shift of the values can pass for a shift of the positions. So a shift and a scale
    that are learned for each signal can hold its whole alignment in the wrong place.
    """
    units = {}
    for key in settings.transforms:
        given = np.array([r.data.channels[key].given_units(r.units[key]) for r in own.alignments if key in r.units])
        units[key] = ShiftScale(*given.mean(0))
        if (np.abs(given - units[key]) > SAME_UNITS * units[key].scale).any():
            return own
    alignments = [rough.in_units(units) for rough in own.alignments]
    common = initialise(alignments, bool(own.shared.ends), (NARROW, NARROWEST), settings)
    penalty = sum(units_penalty(rough, own.tables, settings.device) for rough in alignments[1:])
    return common if common.log_bayes_factor > own.log_bayes_factor - penalty else own


def _choose_overlap(
    signals: Sequence[StandardSignal], overlap: Overlap, key: str, settings: InitialSettings, workers: Workers
) -> Initialisation:
    """Initialise the signals as covering one range, or as overlapping in part if that is asked for or far likelier."""
    if overlap == "partial":
        return initialise(_place_progressively(signals, key, settings, workers), False, FINE, settings)
    guesses = [RoughAlignment.linear(data) for data in signals]
    # A landmark that some signals lack settles between its neighbours only over several turns.
    for _ in range(5):
        landmarks = SharedAnchors.of(guesses).landmarks
        guesses = [rough.through(landmarks, keep_ends=True) for rough in guesses]
    same = initialise(guesses, True, COARSE + FINE, settings)
    if overlap == "same":
        return same
    first, *others = same.alignments
    worst = sorted(others, key=lambda rough: rough.log_bayes_factor / len(rough.data.positions))[:_WORST_TRIED]
    few = [first, *(rough for rough in others if rough in worst)]
    placed = _place_progressively([rough.data for rough in few], key, settings, workers)
    # Anchored ends give way to strong evidence, so the initialisation may itself have left the same range.
    if not any(rough.far_from(first) or rough.far_from(free) for rough, free in zip(few, placed, strict=True)):
        return same
    partial = initialise(placed, False, FINE, settings)
    if len(few) < len(signals):
        if partial.log_bayes_factor < initialise(few, True, (NARROWEST,) * 2, settings).log_bayes_factor + DECISIVE:
            return same
        partial = _choose_overlap(signals, "partial", key, settings, workers)
    if (lead := partial.log_bayes_factor - same.log_bayes_factor) > DECISIVE:
        return partial
    pairs = zip(same.alignments, partial.alignments, strict=True)
    marked = [dataclasses.replace(rough, ambiguous=lead > 0 and rough.far_from(free)) for rough, free in pairs]
    return dataclasses.replace(same, alignments=marked)


def best_initialisation(
    signals: Sequence[StandardSignal], overlap: Overlap, key: str, settings: InitialSettings, workers: Workers
) -> Initialisation:
    """Initialise under the likeliest overlap and units, chosen on thinned signals. Channel `key` locates them."""
    thinned = [data.thinned(_INITIAL_POINTS) for data in signals]
    chosen = _choose_units(_choose_overlap(thinned, overlap, key, settings, workers), settings)
    if thinned == list(signals):
        return chosen
    alignments = [rough.resampled(data) for rough, data in zip(chosen.alignments, signals, strict=True)]
    finished = initialise(alignments, bool(chosen.shared.ends), [NARROWEST], settings)
    # A densely sampled signal predicts itself so well that only its averages show what the others add.
    pairs = zip(finished.alignments, chosen.alignments, strict=True)
    scored = [dataclasses.replace(thin, data=whole.data, draws=whole.draws, units=whole.units) for whole, thin in pairs]
    return dataclasses.replace(finished, alignments=scored)
