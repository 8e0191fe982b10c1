"""A first alignment of all the signals: each in turn is drawn against the barycentre of the others.

It is quick enough to run under each hypothesis. No signal sees its own points, so their evidence can be compared.
"""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import torch

from sagpr.auto.barycentre import Barycentre, grid_for
from sagpr.auto.emission import PlainEmission, pattern_of
from sagpr.auto.pattern import Pattern
from sagpr.auto.series import Series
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
    units_of,
)
from sagpr.auto.transform import Transform
from sagpr.inference import windows
from sagpr.inference.banded import affordable_spacing, sample_banded
from sagpr.numerics.tensors import as_float64, seeded
from sagpr.profiles.base import Profile
from sagpr.profiles.several import joined
from sagpr.settings import ProfileSettings
from sagpr.signal import Signal

_DRAWS = 8
# The σ of a signal's ends before they have been seen, as a share of its length.
_FIRST_SLACK = 0.03
_MARGIN = 0.3


@dataclass(frozen=True)
class Round:
    """How a round searches, and what it takes the residuals to be.

    Attributes:
        share: The search reaches this share of a signal's length to either side of its path.
        steps: And at most this many of its steps.
        cells: Lattice cells to a step.
        refined: Whether the residuals vary along the latent axis and are correlated, and shifts and scales are learned.
    """

    share: float
    steps: float
    cells: float
    refined: bool


# Residuals that may be large anywhere, or may last, would excuse a wrong match. So the first rounds allow neither.
COARSE = (Round(0.25, np.inf, 2, False), Round(0.2, 60, 2, False))
FINE = (Round(0.15, 30, 3, True),) * 2 + (Round(0.15, 12, 3, True),) * 2


@dataclass(frozen=True)
class Setup:
    """What every sketch of a run shares: each channel's transform, and the run's own arguments."""

    transforms: Mapping[str, Transform]
    settings: ProfileSettings
    seed: int
    device: str


@dataclass(frozen=True)
class Match:
    """How well the other signals explain one.

    Attributes:
        gain: Its log evidence given them, less what it gets from its own past.
        explained: The share of the variance of its transformed values that they explain, where they reach.
    """

    gain: float
    explained: float


@torch.no_grad()
def match_of(signal: Signal, start: Start, patterns: Mapping[str, Pattern], gain: float) -> Match:
    """The channel that is explained best speaks for the signal."""
    found = [Match(gain, 0.0)]
    for name, channel in observed(signal).items():
        pattern, values = patterns[name], patterns[name].transform(channel.standardised())
        latent = as_float64(start.draws).to(values.device)[:, signal.sites(channel)]
        level, covered = pattern.read(latent, pattern.level, pattern.covered + 0.0)
        if (inside := (covered > 0.5).all(0)).sum() > 2:
            explained = 1 - (values - level)[:, inside].var(1).mean() / values[inside].var()
            found.append(Match(gain, float(explained)))
    return max(found, key=lambda match: match.explained)


@dataclass(frozen=True)
class Sketch:
    """Signals roughly aligned.

    Attributes:
        starts: Where each lies.
        ties: What they share.
        patterns: By channel, their barycentre.
        matches: By signal.
    """

    starts: Sequence[Start]
    ties: Ties
    patterns: Mapping[str, Pattern]
    matches: Mapping[str, Match]

    @property
    def gain(self) -> float:
        """That of all the signals."""
        return sum(match.gain for match in self.matches.values())

    @property
    def unexplained(self) -> float:
        """The share of a typical signal's variance that the others leave."""
        return 1 - float(np.median([match.explained for match in self.matches.values()]))


def evenly(series: Sequence[Series]) -> list[Start]:
    """Each signal stretched over [-1, 1], and bent to meet the others at its landmarks."""
    starts = [Start(each, 2 * each.positions[None] / each.span - 1) for each in series]
    # A landmark that some signals lack settles between its neighbours only over several turns.
    for _ in range(5):
        landmarks = landmarks_of(starts)
        starts = [through_landmarks(start, landmarks, True) for start in starts]
    return starts


def ties_of(starts: Sequence[Start], same_range: bool, seen: bool = True) -> Ties:
    """The landmarks' latent values, and the law of the ends that the draws show, if they have been `seen`."""
    if not same_range:
        return Ties(landmarks_of(starts))
    ends = np.concatenate([start.draws[:, [0, -1]] for start in starts])
    least = np.mean([start.step / 2 if seen else _FIRST_SLACK * start.length for start in starts])
    # The signals' own mean lies closer to them than a new signal would.
    sigma = np.maximum(ends.std(0) * np.sqrt((len(starts) + 1) / (len(starts) - 1)), least)
    return Ties(landmarks_of(starts), tuple(zip(ends.mean(0).tolist(), sigma.tolist(), strict=True)))


@torch.no_grad()
def draw(signal: Signal, profile: Profile, start: Start, plan: Round, seed: object) -> tuple[torch.Tensor, float]:
    """A few paths around the start, and their log evidence less what the signal gets from its own past."""
    reach = min(plan.share * start.length, plan.steps * start.step)
    window = as_float64(start.path + np.array([[-reach], [reach]])).to(signal.positions.device)
    window = windows.within(window, windows.feasible(signal, profile), signal)
    spacing = affordable_spacing(signal, window, start.step / plan.cells, per_position=8000)
    generator = seeded(seed, signal.name, device=window.device)
    paths, log_evidence = sample_banded(signal, profile, window, spacing, _DRAWS, generator)
    if not np.isfinite(log_evidence):
        raise windows.ImpossibleAlignmentError(signal.name)
    return paths.clone(), log_evidence - own_evidence(signal, profile)


@torch.no_grad()
def own_evidence(signal: Signal, profile: Profile) -> float:
    """What a signal's values get from their own past."""
    total = 0.0
    for channel in signal.emission.channels():
        if isinstance(channel, PlainEmission) and (pattern := pattern_of(channel.select_profile(profile))):
            total += float((channel.alone(pattern.transform) + channel.log_jacobian(pattern)) @ channel.weights)
    return total


def _centred(starts: Sequence[Start]) -> tuple[list[Start], np.ndarray]:
    """On a latent axis along which the signals' mean pace is even, and on which the first spans [-1, 1].

    Returns also the table [2, K] from the old latent values to the new.
    """
    old = np.linspace(*range_of(starts, 0.0), 4 * max(start.draws.shape[1] for start in starts))
    paces = [np.diff(np.interp(old, s.path, s.series.positions)) * s.length / s.series.span for s in starts]
    inside = [np.diff(old.clip(*start.path[[0, -1]])) for start in starts]
    tiny = 1e-6 * (old[1] - old[0])
    new = np.r_[0, np.cumsum((np.sum(paces, 0) + tiny) / (np.sum(inside, 0) + tiny))]
    first, last = np.interp(starts[0].path[[0, -1]], old, new)
    table = np.stack([old, 2 * (new - first) / (last - first) - 1])
    return [dataclasses.replace(start, draws=np.interp(start.draws, *table)) for start in starts], table


def _barycentres(
    starts: Sequence[Start], signals: Sequence[Signal], setup: Setup, same_range: bool
) -> dict[str, Barycentre]:
    grid = grid_for(starts, range_of(starts, _MARGIN)).to(setup.device)
    floor = setup.settings.noise_floor
    centres = {name: Barycentre.flat(grid, each, floor, same_range) for name, each in setup.transforms.items()}
    for start, signal in zip(starts, signals, strict=True):
        _put(centres, signal, as_float64(np.resize(start.draws, (_DRAWS, start.draws.shape[1]))).to(setup.device))
    return centres


def _put(centres: Mapping[str, Barycentre], signal: Signal, paths: torch.Tensor) -> None:
    for name, channel in observed(signal).items():
        assert isinstance(channel, PlainEmission)
        centres[name].put(signal.name, channel, paths[:, signal.sites(channel)])


def sketch(starts: Sequence[Start], same_range: bool, rounds: Sequence[Round], setup: Setup) -> Sketch:
    """Improve on `starts`. If they are mere guesses at the same range, they are first aligned to the most typical."""
    guessed, gains, earlier = all(len(start.draws) == 1 for start in starts), {}, dict[str, Pattern]()
    for number, plan in enumerate([*rounds, None]):
        starts, table = _centred(starts)
        ties = ties_of(starts, same_range, seen=not guessed or number > 1)
        signals = [signal_of(start, ties, Classes(supple)).to(setup.device) for start in starts]
        centres = _barycentres(starts, signals, setup, same_range)
        refined = plan is None or plan.refined
        for name, centre in centres.items():
            if name in earlier:
                _carry_over(earlier[name], centre.pattern, table)
            centre.learn(refined and setup.settings.noise == "heteroscedastic", refined)
        earlier = {name: centre.pattern for name, centre in centres.items()}
        if plan is None:
            break
        typical = _typical(centres) if guessed and same_range and not number else None
        for index, (start, signal) in enumerate(zip(starts, signals, strict=True)):
            profile = joined({name: _seen_by(centres[name], signal.name, typical) for name in observed(signal)})
            paths, gains[signal.name] = draw(signal, profile, start, plan, (setup.seed, "sketch", number))
            if plan.refined:
                for name, channel in observed(signal).items():
                    channel.m_step(paths[:, signal.sites(channel)], centres[name].pattern)
            if typical is None:
                _put(centres, signal, paths)
            starts[index] = dataclasses.replace(start, draws=paths.cpu().numpy(), units=units_of(signal))
    matches = {}
    for start, signal in zip(starts, signals, strict=True):
        others = {name: centres[name].without(signal.name) for name in observed(signal)}
        matches[signal.name] = match_of(signal, start, others, gains[signal.name])
    return Sketch(starts, ties, {name: centre.whole() for name, centre in centres.items()}, matches)


def _typical(centres: Mapping[str, Barycentre]) -> dict[int, str]:
    """For each barycentre, by its `id`: the signal that lies closest to it."""
    distances = [centre.distances() for centre in centres.values()]
    total = {name: np.mean([each[name] for each in distances if name in each]) for each in distances for name in each}
    return {id(centre): min(centre.seen, key=total.__getitem__) for centre in centres.values()}


def _seen_by(centre: Barycentre, name: str, typical: Mapping[int, str] | None) -> Pattern:
    return centre.without(name) if typical is None else centre.only(typical[id(centre)])


def _carry_over(earlier: Pattern, pattern: Pattern, table: np.ndarray) -> None:
    """Start the law of the residuals from where the last round left it."""
    before = as_float64(np.interp(pattern.grid.cpu().numpy(), *table[::-1])).to(pattern.grid.device)
    pattern.variance, pattern.spread = earlier.read(before, earlier.variance, earlier.spread)
    pattern.correlation = earlier.correlation
