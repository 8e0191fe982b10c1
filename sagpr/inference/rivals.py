"""Learn a band-filtered record's bands and coherences along its alignment, or along each of several rival ones.

What is learned at an alignment favours that alignment. So rivals can only be compared if each has its own.
"""

import copy
from collections.abc import Sequence
from typing import cast

import torch
from torch import Tensor

from sagpr.emissions.multiscale.emission import MultiscaleEmission
from sagpr.inference.em import Alignment, fit
from sagpr.profiles.base import Profile
from sagpr.settings import SamplerSettings
from sagpr.signal import Signal

# Each rival adds a state to every later pass.
MOST_RIVALS = 3
# Each round fits the coherences a little closer to the draws that they gave, so more would fit chance.
_ROUNDS = 2
# The power of the likelihood in the search for modes, and the least share of that search's posterior that a span or a
# sign needs for a rival.
_EXPLORING, _RARE = 0.55, 0.01
# A cluster has at least this many draws, which are compared at about so many of the observations.
_FEWEST_DRAWS, _COLUMNS = 12, 40


def last_channel(signal: Signal) -> MultiscaleEmission:
    """The channel that is being learned, which is the signal's last."""
    return cast(MultiscaleEmission, signal.emission.channels()[-1])


def refine(signal: Signal, profile: Profile, settings: SamplerSettings, keys: tuple[object, ...]) -> Alignment:
    """Alternately align a signal and learn its last channel along that alignment. Returns the last alignment."""
    alignment = fit(signal, profile, settings, 0, False, (*keys, 0))
    for done in range(1, _ROUNDS + 1):
        _learn(alignment.signal, alignment.draws, profile)
        alignment = fit(alignment.signal, profile, settings, 0, False, (*keys, done))
    last_channel(alignment.signal).finalise()
    return alignment


def explore(
    starts: Sequence[Alignment], count: int, profile: Profile, settings: SamplerSettings, keys: tuple[object, ...]
) -> list[Alignment]:
    """Learn the last channel along each of `count` clusters of first alignments, and search for all its modes afresh.

    Only then is it known how fine a lattice the match needs. The likelihood is tempered, so that the draws also hold
    the modes that their own bands would favour.
    """
    searches = []
    for number, (start, draws) in enumerate(_clusters(starts, [1.0] * len(starts), count)):
        signal = copy.deepcopy(start)
        channel = _learn(signal, draws, profile)
        channel.set_candidates(channel.coherence, [len(channel.widths)])
        channel.weights, channel.resolution = _EXPLORING * channel.weights, channel.typical_width()
        signal.recent = signal.recent[:0]
        searches.append(fit(signal, profile, settings, 0, False, (*keys, number)))
    return searches


def learn_rivals(searches: Sequence[Alignment], profile: Profile) -> list[MultiscaleEmission]:
    """A copy of the last channel for each cluster of the likely searches' draws, learned along it in all its bands."""
    shares = torch.tensor([each.log_evidence for each in searches]).softmax(0).tolist()
    likely, shares = zip(*(each for each in zip(searches, shares, strict=True) if each[1] > _RARE), strict=True)
    clusters = _clusters(likely, shares, MOST_RIVALS)
    channels = [_learn(copy.deepcopy(signal), draws, profile) for signal, draws in clusters]
    return [each.with_candidate(each.coherence[0], len(each.widths)) for each in channels]


def _learn(signal: Signal, draws: Tensor, profile: Profile) -> MultiscaleEmission:
    """Learn the signal's last channel from its `draws`, and return that channel."""
    channel = last_channel(signal)
    channel.learn(draws[:, signal.sites(channel)], profile)
    return channel


def _clusters(alignments: Sequence[Alignment], shares: Sequence[float], count: int) -> list[tuple[Signal, Tensor]]:
    """Cut the alignments' draws into `count` clusters, each with its signal, by divisive clustering on principal axes.

    The cuts are those that explain the most variance, when each alignment is weighted by its share.
    """
    clusters = [(each.signal, each.draws, share) for each, share in zip(alignments, shares, strict=True)]
    while len(clusters) < count:
        cuts = [_best_cut(draws[:, signal.sites(last_channel(signal))]) for signal, draws, _ in clusters]
        best = max(range(len(cuts)), key=lambda number: cuts[number][0] * clusters[number][2])
        if not cuts[best][0]:
            break
        (signal, draws, share), (_, side) = clusters.pop(best), cuts[best]
        clusters += [(signal, draws[side], share), (signal, draws[~side], share)]
    return [(signal, draws) for signal, draws, _ in clusters]


def _best_cut(paths: Tensor) -> tuple[float, Tensor]:
    """Cut `paths` [L, M] in two across their first principal axis. Returns the sum of squares explained, and a mask."""
    centred = (paths - paths.mean(0))[:, :: max(1, paths.shape[1] // _COLUMNS)]
    scores = centred @ torch.linalg.eigh(centred.T @ centred).eigenvectors[:, -1]
    ordered, order = scores.sort()
    below = torch.arange(1, len(paths) + 1).to(paths)
    above = len(paths) - below
    explained = ordered.cumsum(0).square() * len(paths) / (below * above).clamp(min=1)
    explained *= torch.minimum(below, above) >= _FEWEST_DRAWS
    return float(explained.max()), order.argsort() > explained.argmax()
