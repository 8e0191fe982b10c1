"""Align new signals to a fitted profile, which stays as it is."""

import dataclasses
import functools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import torch

from sagpr.auto.initialise import rounds
from sagpr.auto.model.rough import RoughAlignment, SharedAnchors, latent_range
from sagpr.auto.model.signals import ModelClasses, final_signal, initial_signal
from sagpr.auto.model.table import AR1Table
from sagpr.auto.search.overlap import SAME_UNITS, Overlap, units_penalty
from sagpr.auto.search.placement import DECISIVE, PLACING_POINTS, place
from sagpr.auto.standard import ShiftScale, StandardSignal
from sagpr.auto.warnings import fit_warnings
from sagpr.loop import Fit, align_all
from sagpr.numerics.tensors import as_float64
from sagpr.profiles.base import Profile
from sagpr.profiles.several import joined
from sagpr.profiles.table import TableProfile
from sagpr.runtime.workers import Workers
from sagpr.settings import SamplerSettings

# The share of the profile's variance that is added to the residuals' while a shift and a scale may still be wrong.
_INFLATION = 0.05


@dataclass(frozen=True, eq=False)
class PredictiveModel:
    """What a fit keeps in order to align a new signal: the profile's posterior predictive, anchors, rate and units.

    Attributes:
        tables: By channel, the posterior predictive of the profile.
        shared: The latent values of the landmarks and the ends.
        rate: The first signal's latent units per unit of position.
        units: By channel, the shift and the scale that turn the profile into the first signal's values.
        unexplained: The share of a typical signal's variance that the other signals leave unexplained.
    """

    tables: Mapping[str, AR1Table]
    shared: SharedAnchors
    rate: float
    units: Mapping[str, ShiftScale]
    unexplained: float

    def tables_over(self, bounds: tuple[float, float]) -> dict[str, AR1Table]:
        """`tables`, extended or cut to these latent `bounds`. An extension is marked as having no data."""
        wide = {}
        for key, table in self.tables.items():
            first, step = float(table.grid[0]), float(table.grid[1] - table.grid[0])
            cells = np.arange(math.floor((bounds[0] - first) / step), math.ceil((bounds[1] - first) / step) + 1)
            own = wide[key] = table.resampled(as_float64(first + step * cells).to(table.grid.device))
            own.covered &= (own.grid >= table.bounds[0]) & (own.grid <= table.bounds[1])
            own.bounds = bounds
        return wide


def _inflated(table: AR1Table) -> AR1Table:
    """A copy of a profile with independent residuals of one variance, large enough for a wrong shift and scale."""
    variance = table.variance[table.covered].mean() + _INFLATION * table.level[table.covered].var()
    inflated = AR1Table(table.grid, table.level, variance.expand_as(table.grid), table.transform, table.floor)
    inflated.covered, inflated.bounds = table.covered, table.bounds
    return inflated


def _coarse_table(table: AR1Table) -> TableProfile:
    """A profile's mean of transformed values where it has data, averaged down to the resolution that `place` needs."""
    grid, level, variance = (column[table.covered] for column in (table.grid, table.level, table.variance))
    block = max(1, len(grid) // (4 * PLACING_POINTS))
    grid, level = (torch.nn.functional.avg_pool1d(column[None], block)[0] for column in (grid, level))
    return TableProfile(grid, level, variance.median().sqrt())


def _initialise_one(
    data: StandardSignal, model: PredictiveModel, overlap: Overlap, seed: int
) -> tuple[RoughAlignment, SharedAnchors]:
    """A new signal's initial alignment under the likelier overlap and units, and the anchors of that overlap."""
    key, landmarks = next(iter(data.channels)), model.shared.landmarks
    table, device = model.tables[key], str(model.tables[key].grid.device)

    def improved(rough: RoughAlignment, shared: SharedAnchors, *plans: rounds.InitialRound) -> RoughAlignment:
        low, high = latent_range([rough], margin=0.5)
        wide = model.tables_over((min(low, -2), max(high, 2)))
        for number, plan in enumerate(plans):
            tables = wide if plan.refined else {name: _inflated(each) for name, each in wide.items()}
            signal = initial_signal(rough, shared, device)
            rough = rounds.em_step(signal, rough, tables, plan, learn=True, seed=(seed, "newcomer", number))
        return rounds.with_r_squared(signal, rough, wide)

    low, high = [mean for mean, _ in model.shared.ends] or table.grid[table.covered][[0, -1]].tolist()
    best, shared = RoughAlignment.linear(data, low, high).through(landmarks, keep_ends=True), model.shared
    if overlap != "partial":
        best = improved(best, shared, *rounds.COARSE, *rounds.FINE)
    if overlap != "same":
        free = place(data, key, model.rate, model.units, _coarse_table(table), landmarks, table.transform, seed)
        if overlap == "partial" or best.far_from(free):
            free = improved(free, SharedAnchors(landmarks), rounds.COARSE[-1], *rounds.FINE)
            # Lying anywhere is more freedom than covering the whole range, so it must lead clearly.
            if overlap == "partial" or (lead := free.log_bayes_factor - best.log_bayes_factor) > DECISIVE:
                best, shared = free, SharedAnchors(landmarks)
            else:
                best = dataclasses.replace(best, ambiguous=lead > 0 and best.far_from(free))
    common = best.in_units(model.units)
    if all(np.allclose(common.units[name], own, atol=SAME_UNITS * own.scale) for name, own in best.units.items()):
        common = improved(common, shared, rounds.NARROW, rounds.NARROWEST)
        if common.log_bayes_factor > best.log_bayes_factor - units_penalty(best, model.tables, device):
            return common, shared
    return best, shared


def align_new(
    signals: Sequence[StandardSignal],
    profile: Profile,
    model: PredictiveModel,
    classes: ModelClasses,
    sampler: SamplerSettings,
    overlap: Overlap,
    seed: int,
    workers: Workers,
) -> tuple[Fit, list[str]]:
    """Align new signals to a fitted profile. Returns (a `Fit` in standardised positions and values, the warnings)."""
    for data in signals:
        if unknown := [name for name in data.channels if name not in model.tables]:
            known = f"the channels {list(model.tables)}" if "" not in model.tables else "one channel"
            raise ValueError(f"the fit has {known}, but signal {data.name!r} has {unknown if unknown[0] else 'one'}")
        if unknown := [name for name in data.anchors if name not in model.shared.landmarks]:
            raise ValueError(f"landmark {unknown[0]!r} of signal {data.name!r} is not one that the fit was given")
        classes.check(data)
    found = workers.map([functools.partial(_initialise_one, data, model, overlap, seed) for data in signals], "Placing")
    device = next(iter(model.tables.values())).grid.device
    built = [final_signal(rough, shared, classes, sampler).to(device) for rough, shared in found]
    low, high = latent_range(initial := [rough for rough, _ in found], margin=0.2)
    bounds = min(low, profile.bounds[0]), max(high, profile.bounds[1])
    for signal in built:
        signal.bounds = bounds
    target = joined(model.tables_over(bounds)) if classes.transformed else profile
    fit = align_all(built, target, dataclasses.replace(sampler, max_iterations=2), seed=seed, workers=workers)
    if fit.failures:
        raise next(iter(fit.failures.values()))
    return fit, fit_warnings(fit.alignments, initial, model.shared.landmarks, model.unexplained)
