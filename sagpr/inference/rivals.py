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

# The most rivals of one span and sign, and the most spans and signs. Each adds a state to every later pass.
MOST_RIVALS = 3
# Each round fits the coherences a little closer to the draws that they gave, so more would fit chance.
_ROUNDS = 2
# The power of the likelihood in the search for modes, and the least share of all the searches' evidence that one needs
# to go on.
_SEARCH_TEMPERING, _RARE = 0.55, 0.002
# A mode has at least this many draws, which are compared at about so many of the observations.
_FEWEST_DRAWS, _COLUMNS = 5, 40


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
    starts: Sequence[Alignment], profile: Profile, settings: SamplerSettings, keys: tuple[object, ...]
) -> list[Alignment]:
    """Learn the last channel along each mode of some first alignments, and search for all its modes afresh.

    Only then is it known how fine a lattice the match needs. The likelihood is tempered, so that the draws also hold
    the modes that their own bands would favour. Returns the searches whose evidence is not negligible.
    """
    searches = []
    for number, (start, draws) in enumerate(_clusters(starts, len(starts) + MOST_RIVALS - 1)):
        signal = copy.deepcopy(start)
        last_channel(signal).restart(draws[:, signal.sites(last_channel(signal))], profile)
        channel = _learn(signal, draws, profile)
        channel.set_candidates(channel.coherence, [len(channel.widths)])
        channel.weights, channel.resolution = (
            torch.full_like(channel.weights, _SEARCH_TEMPERING),
            channel.typical_width(),
        )
        signal.recent = signal.recent[:0]
        searches.append(fit(signal, profile, settings, 0, False, (*keys, number)))
    shares = torch.tensor([each.log_evidence for each in searches]).softmax(0).tolist()
    return [each for each, share in zip(searches, shares, strict=True) if share > _RARE]


def learn_rivals(searches: Sequence[Alignment], profile: Profile) -> list[MultiscaleEmission]:
    """A copy of the last channel for each mode of the searches' draws, learned along it in all its bands."""
    channels = [_learn(copy.deepcopy(signal), draws, profile) for signal, draws in _clusters(searches, MOST_RIVALS)]
    return [each.with_candidate(each.coherence[0], len(each.widths)) for each in channels]


def _learn(signal: Signal, draws: Tensor, profile: Profile) -> MultiscaleEmission:
    """Learn the signal's last channel from its `draws`, and return that channel."""
    channel = last_channel(signal)
    channel.learn(draws[:, signal.sites(channel)], profile)
    return channel


def _clusters(alignments: Sequence[Alignment], count: int) -> list[tuple[Signal, Tensor]]:
    """The alignments' draws as distinct modes, each with its signal, by cutting them until there are `count`."""
    clusters = [(each.signal, each.draws) for each in alignments]
    while len(clusters) < count:
        cuts = [best_cut(draws[:, signal.sites(last_channel(signal))]) for signal, draws in clusters]
        best = max(range(len(cuts)), key=lambda number: cuts[number][0])
        if not cuts[best][0]:
            break
        (signal, draws), (_, side) = clusters.pop(best), cuts[best]
        clusters += [(signal, draws[side]), (signal, draws[~side])]
    return clusters


def best_cut(paths: Tensor) -> tuple[float, Tensor]:
    """A score and a mask [L] for the best cut of `paths` [L, M] in two at a gap. The score is 0 if there is none.

    A gap is an empty range at one position, wider than the densest third of the paths there. The score is the mean
    squared distance between the two sides, times the root of the smaller one's share. It thus prefers a rare and
    distant mode, which its own bands may make common, to a common one nearby.
    """
    paths = paths[:, :: max(1, paths.shape[1] // _COLUMNS)]
    ordered, count = paths.sort(0).values, len(paths)
    if count < 4 * _FEWEST_DRAWS:
        return 0.0, torch.zeros_like(paths[:, 0], dtype=torch.bool)
    densest = (ordered[count // 3 :] - ordered[: -(count // 3)]).amin(0)
    gaps = ordered.diff(dim=0)[_FEWEST_DRAWS - 1 : 1 - _FEWEST_DRAWS]
    gap, row = (gaps * (gaps > densest)).max(0)
    upper = (paths > ordered.gather(0, row[None] + _FEWEST_DRAWS - 1)).T.to(paths)
    share = upper.mean(1, keepdim=True).clamp(1 / count, 1 - 1 / count)
    distance = (upper / share - (1 - upper) / (1 - share)) @ paths / count
    scores = (gap > 0) * distance.square().mean(1) * torch.minimum(share, 1 - share)[:, 0].sqrt()
    return float(scores.max()), upper[scores.argmax()] > 0
