"""The initial, or rough, alignment of all the signals: each in turn is drawn against the others' mean, or barycentre.

It is quick enough to run for each overlap and choice of units. No signal sees its own points, so Bayes factors compare.
"""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import gpytorch
import numpy as np
import torch
from torch import Tensor

from sagpr.auto.initialise.barycentre import Barycentre, resolving_grid
from sagpr.auto.model.rough import RoughAlignment, SharedAnchors, latent_range
from sagpr.auto.model.signals import channels_at, initial_signal
from sagpr.auto.model.table import AR1Table
from sagpr.auto.model.transform import AsinhTransform
from sagpr.auto.standard import Array, ShiftScale
from sagpr.inference import windows
from sagpr.inference.banded.ffbs import affordable_spacing, sample_banded
from sagpr.numerics.tensors import as_float64, seeded
from sagpr.profiles.base import Profile
from sagpr.profiles.several import joined
from sagpr.settings import ProfileSettings
from sagpr.signal import Signal

_DRAWS, _NUMBERS_PER_POSITION = 8, 8000
# Room at each end of a barycentre's grid, as a share of the range that the signals cover.
_MARGIN = 0.3


@dataclass(frozen=True)
class InitialRound:
    """How far one round of the initialisation searches, and which model of the residuals it uses.

    Attributes:
        share: The search reaches this share of a signal's length to either side of its path.
        steps: It reaches at most this many of the signal's mean steps.
        cells: The number of lattice cells in one mean step.
        refined: Whether the residuals are heteroscedastic and AR(1), and the signals' shifts and scales are learned.
    """

    share: float
    steps: float
    cells: float
    refined: bool


# Residuals that may be large anywhere, or may last, would excuse a wrong match. So the first rounds allow neither.
COARSE = (InitialRound(0.25, np.inf, cells=2, refined=False), InitialRound(0.2, 60, cells=2, refined=False))
NARROW, NARROWEST = InitialRound(0.15, 30, cells=3, refined=True), InitialRound(0.15, 12, cells=3, refined=True)
FINE = (NARROW, NARROW, NARROWEST, NARROWEST)


@dataclass(frozen=True)
class InitialSettings:
    """What all the initialisations of a run share: each channel's transform, and arguments of `align_signals`."""

    transforms: Mapping[str, AsinhTransform]
    profile: ProfileSettings
    seed: int
    device: str
    kernel: gpytorch.kernels.Kernel | None = None
    mean: gpytorch.means.Mean | None = None
    profile_class: Callable[[tuple[float, float]], Profile] | None = None


@dataclass(frozen=True)
class Initialisation:
    """Signals roughly aligned under one hypothesis about their overlap and their units.

    Attributes:
        alignments: In the order of the signals.
        shared: The latent values of the landmarks, and of the ends if the signals cover the same range.
        tables: By channel, the barycentre of all the signals.
    """

    alignments: Sequence[RoughAlignment]
    shared: SharedAnchors
    tables: Mapping[str, AR1Table]

    @property
    def log_bayes_factor(self) -> float:
        """The sum of the signals' leave-one-out log Bayes factors against the null model, a random walk."""
        return sum(rough.log_bayes_factor for rough in self.alignments)

    @property
    def unexplained(self) -> float:
        """The median over the signals of the share of their variance that the others leave unexplained."""
        return 1 - float(np.median([rough.explained for rough in self.alignments]))


def initialise(
    alignments: list[RoughAlignment], same_range: bool, rounds: Sequence[InitialRound], settings: InitialSettings
) -> Initialisation:
    """Improve rough alignments: in each of `rounds`, redraw each signal in turn against the others' barycentre."""
    guessed = all(len(rough.draws) == 1 for rough in alignments)
    centres: dict[str, Barycentre] = {}
    for number, plan in enumerate([*rounds, None]):
        alignments, axis_map = _with_linear_mean_warp(alignments)
        shared = SharedAnchors.of(alignments, same_range, guessed and number < len(COARSE))
        signals = [initial_signal(rough, shared, settings.device) for rough in alignments]
        earlier, centres = centres, _barycentres(alignments, signals, same_range, settings)
        refined = plan is None or plan.refined
        for key, centre in centres.items():
            if earlier:
                _carry_over(earlier[key], centre, axis_map)
            centre.fit_residuals(refined and settings.profile.noise == "heteroscedastic", refined)
        if plan is None:
            break
        # The mean of mere guesses is blurred, so those are first aligned to their medoid.
        medoids = _medoids(centres) if guessed and same_range and not number else {}
        for index, (rough, signal) in enumerate(zip(alignments, signals, strict=True)):
            own = {key: centres[key] for key in rough.data.channels}
            tables = {key: c.only(medoids[key]) if medoids else c.without(signal.name) for key, c in own.items()}
            alignments[index] = em_step(signal, rough, tables, plan, plan.refined, (settings.seed, "sketch", number))
            if not medoids:
                _put(centres, signal, alignments[index])
    for index, (rough, signal) in enumerate(zip(alignments, signals, strict=True)):
        others = {key: centres[key].without(signal.name) for key in rough.data.channels}
        alignments[index] = with_r_squared(signal, rough, others)
    return Initialisation(alignments, shared, {key: centre.of_all() for key, centre in centres.items()})


@torch.no_grad()
def with_r_squared(signal: Signal, rough: RoughAlignment, tables: Mapping[str, AR1Table]) -> RoughAlignment:
    """A copy of `rough` whose `explained` is the best channel's R² of transformed values about `tables`."""
    shares = [0.0]
    for name, channel, latent in channels_at(signal, rough.draws):
        table, values = tables[name], tables[name].transform(channel.standardised())
        if (inside := table.covers(latent).all(0)).sum() > 2:
            shares.append(float(1 - (values - table.level_at(latent))[:, inside].var(1).mean() / values[inside].var()))
    return dataclasses.replace(rough, explained=max(shares))


@torch.no_grad()
def draw_near(
    signal: Signal, profile: Profile, path: Array, reach: float, spacing: float, generator: torch.Generator
) -> tuple[Tensor, float]:
    """Sample within `reach` of `path` [N], on a lattice of this `spacing`. Returns paths [L, N] and log evidence."""
    window = as_float64(path + np.array([[-reach], [reach]])).to(signal.positions.device)
    window = windows.within(window, windows.feasible(signal, profile), signal)
    spacing = affordable_spacing(signal, window, spacing, _NUMBERS_PER_POSITION)
    return sample_banded(signal, profile, window, spacing, _DRAWS, generator)


def em_step(
    signal: Signal, rough: RoughAlignment, tables: Mapping[str, AR1Table], plan: InitialRound, learn: bool, seed: object
) -> RoughAlignment:
    """One step of Monte Carlo EM: redraw `rough` against the profiles `tables`; if `learn`, refit shifts and scales."""
    reach = min(plan.share * rough.length, plan.steps * rough.step)
    generator = seeded(seed, signal.name, device=signal.positions.device)
    paths, log_evidence = draw_near(signal, joined(tables), rough.path, reach, rough.step / plan.cells, generator)
    if not np.isfinite(log_evidence):
        raise windows.ImpossibleAlignmentError(signal.name)
    draws, null, units = paths.cpu().numpy(), 0.0, {}
    for name, channel, latent in channels_at(signal, draws):
        table = tables[name]
        null += ((table.null_log_prob(channel.standardised()) + channel.log_jacobian(table)) @ channel.weights).item()
        if learn:
            channel.m_step(latent, table)
        units[name] = ShiftScale(channel.shift.item(), channel.scale.item())
    return dataclasses.replace(rough, draws=draws, units=units, log_bayes_factor=log_evidence - null)


def _with_linear_mean_warp(alignments: Sequence[RoughAlignment]) -> tuple[list[RoughAlignment], tuple[Array, Array]]:
    """Make the latent axis identifiable: warp it so that the mean warp is linear and the first signal spans [-1, 1].

    Returns the alignments on the new axis, and matching values of the old axis and the new.
    """
    old = np.linspace(*latent_range(alignments, margin=0.0), 4 * max(rough.draws.shape[1] for rough in alignments))
    advances = [np.diff(np.interp(old, r.path, r.data.positions)) * r.length / r.data.span for r in alignments]
    inside = [np.diff(old.clip(*rough.path[[0, -1]])) for rough in alignments]
    tiny = 1e-6 * (old[1] - old[0])
    new = np.r_[0, np.cumsum((np.sum(advances, 0) + tiny) / (np.sum(inside, 0) + tiny))]
    first, last = np.interp(alignments[0].path[[0, -1]], old, new)
    new = 2 * (new - first) / (last - first) - 1
    return [dataclasses.replace(rough, draws=np.interp(rough.draws, old, new)) for rough in alignments], (old, new)


def _barycentres(
    alignments: Sequence[RoughAlignment], signals: Sequence[Signal], same_range: bool, settings: InitialSettings
) -> dict[str, Barycentre]:
    grid = resolving_grid(alignments, latent_range(alignments, _MARGIN)).to(settings.device)
    floor = settings.profile.noise_floor
    centres = {key: Barycentre(grid, transform, floor, same_range) for key, transform in settings.transforms.items()}
    for rough, signal in zip(alignments, signals, strict=True):
        _put(centres, signal, rough)
    return centres


def _put(centres: Mapping[str, Barycentre], signal: Signal, rough: RoughAlignment) -> None:
    for key, channel, latent in channels_at(signal, np.resize(rough.draws, (_DRAWS, len(signal.positions)))):
        centres[key].put(signal.name, channel.for_profile(latent))


def _medoids(centres: Mapping[str, Barycentre]) -> dict[str, str]:
    """For each channel, the name of its signal that lies closest to the barycentres, on average over the channels."""
    distances = [centre.distances() for centre in centres.values()]
    mean = {name: np.mean([each[name] for each in distances if name in each]) for each in distances for name in each}
    return {key: min(centre.seen, key=mean.__getitem__) for key, centre in centres.items()}


def _carry_over(earlier: AR1Table, table: AR1Table, axis_map: tuple[Array, Array]) -> None:
    """Copy the residuals' variances and correlation from `earlier` to `table`. `axis_map` is (old axis, new)."""
    old, new = axis_map
    before = as_float64(np.interp(table.grid.cpu().numpy(), new, old)).to(table.grid.device)
    table.variance, table.ar1_variance = earlier.read(before, earlier.variance, earlier.ar1_variance)
    table.raw_correlation = earlier.raw_correlation
