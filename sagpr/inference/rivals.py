"""Learn a band-filtered record's bands and coherences along its alignment, or along each of several rival ones.

What is learned at an alignment favours that alignment. So rivals can only be compared if each has its own.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple, cast

import numpy as np
import torch
from torch import Tensor

from sagpr.emissions.anchors import AnchorEmission
from sagpr.emissions.base import Emission
from sagpr.emissions.multiscale.emission import MultiscaleEmission
from sagpr.emissions.product import ProductEmission
from sagpr.inference.em import Alignment, fit
from sagpr.inference.windows import summarise
from sagpr.numerics.modes import ModeFinder
from sagpr.numerics.tensors import copy_of
from sagpr.profiles.base import Profile
from sagpr.settings import SamplerSettings
from sagpr.signal import Signal

# The most rivals, unless there are more starts. Each adds a state to the final pass.
MOST_RIVALS = 3
# Each round fits the coherences a little closer to the draws that they gave, so more would fit chance.
_ROUNDS = 2
# The power of the likelihood in the search for modes, and the most rounds of that search.
_SEARCH_TEMPERING, _MOST_ROUNDS = 0.55, 3
# Paths that are closer than the first of these shares of their span filter a record alike, and can share its bands.
# They may be farther apart at the second of these shares of the observations.
_ALIKE, _ELSEWHERE = 0.05, 0.03
# A search lets each end of a mode move by this share of its span.
_REACH = 0.3
# A mode has at least this many draws, which are compared at about so many of the observations.
_FEWEST_DRAWS, _COLUMNS = 4, 40
# A false mode costs only time, so a valley needs no more than this log likelihood ratio.
_LEAST_EVIDENCE = 9.0
# The evidence of a start or a search is inexact, so its draws are pooled by this power of it.
_EVIDENCE_TEMPERING = 0.5
# At least this share of a start's draws is pooled, since its coherences were guesses. Of a search's it is less, or the
# wide spread of the hopeless ones would take all the cuts, and leave the best one's modes merged.
_LEAST_OF_START, _LEAST_OF_SEARCH = 0.1, 0.03


def last_channel(signal: Signal) -> MultiscaleEmission:
    """The channel that is being learned, which is the signal's last."""
    return cast(MultiscaleEmission, signal.emission.channels()[-1])


class EndLimits(AnchorEmission):
    """Hard limits, of constant likelihood, that keep a channel's first and last latent values near these `draws`.

    They leave a `slack`, as a share of the span.
    """

    def __init__(self, channel: MultiscaleEmission, draws: Tensor, slack: float) -> None:
        low, high = draws[:, [0, -1]].cpu().aminmax(dim=0)
        reach = (high - low) / 2 + slack * (high[1] - low[0])
        super().__init__(channel.positions[[0, -1]].cpu(), (low + high) / 2, reach, "uniform")
        self.to(draws.device)

    def cell_log_prob(self, values: Tensor, latent: Tensor, width: Tensor, profile: Profile) -> Tensor:
        return torch.zeros_like(latent)


class Mode(NamedTuple):
    """Some `draws` [L, N] of a `signal`'s latent values that form one mode, and a `channel` of that signal.

    Modes may share a signal, so its emission and its recent draws are set before each alignment.
    """

    signal: Signal
    channel: MultiscaleEmission
    draws: Tensor

    @staticmethod
    def of(alignment: Alignment) -> "Mode":
        return Mode(alignment.signal, last_channel(alignment.signal), alignment.draws)

    @property
    def paths(self) -> Tensor:
        """[L, M]: the draws at the channel's observations."""
        return self.draws[:, torch.searchsorted(self.signal.positions, self.channel.positions)]

    def is_among(self, learned: Sequence[MultiscaleEmission]) -> bool:
        """Whether one of these channels was learned along this mode: on a path that lies among nearly all its draws."""
        if not learned:
            return False
        some = slice(None, None, max(1, len(self.channel.positions) // _COLUMNS))
        low, high = self.paths[:, some].quantile(self.draws.new_tensor([0.05, 0.95]), 0)
        paths = (each.reference_path for each in learned)
        outside = ((path[some] - path[some].clamp(low, high)).abs() > _ALIKE * (path[-1] - path[0]) for path in paths)
        return any(each.double().mean() < _ELSEWHERE for each in outside)

    def aligned(
        self, emission: Emission, profile: Profile, settings: SamplerSettings, keys: tuple[object, ...], nearby: bool
    ) -> Alignment:
        """The signal's alignment under an `emission`: over its whole range, or in one pass `nearby` these draws."""
        self.signal.emission = emission
        self.signal.recent = torch.stack(summarise(self.draws)) if nearby else self.signal.recent[:0]
        return fit(self.signal, profile, settings, 0, False, keys)


def refine(signal: Signal, profile: Profile, settings: SamplerSettings, keys: tuple[object, ...]) -> Alignment:
    """Alternately align a signal and learn its last channel along that alignment. Returns the last alignment."""
    alignment = fit(signal, profile, settings, 0, False, (*keys, 0))
    for done in range(1, _ROUNDS + 1):
        last_channel(alignment.signal).learn(Mode.of(alignment).paths, profile)
        alignment = fit(alignment.signal, profile, settings, 0, False, (*keys, done))
    last_channel(alignment.signal).finalise()
    return alignment


def find_rivals(
    others: Emission, starts: Sequence[Alignment], profile: Profile, settings: SamplerSettings, keys: tuple[object, ...]
) -> list[Mode]:
    """The modes of the alignment of the `starts`' last channel and some `others`, each with that channel learned on it.

    From each mode of the starts, the channel is learned and the range around it is searched. Bands that were learned
    elsewhere understate a mode, so one that a search newly finds is searched from in turn.
    """
    most, searches = max(MOST_RIVALS, len(starts) + 1), list[tuple[Mode, float]]()
    modes = _modes([(Mode.of(each), each.log_evidence) for each in starts], range(len(starts)), most, _LEAST_OF_START)
    for _ in range(_MOST_ROUNDS):
        if not (new := [each for each in modes if not each.is_among([done.channel for done, _ in searches])]):
            break
        for mode in new:
            found = _search(others, mode, profile, settings, (*keys, len(searches)))
            searches.append((Mode.of(found), found.log_evidence))
        signs = [float(each.channel.coherence.sum().sign()) for each, _ in searches]
        modes = _modes(searches, signs, most, _LEAST_OF_SEARCH)
    rivals = [each._replace(channel=copy_of(each.channel)) for each in modes]
    for each in rivals:
        each.channel.learn(each.paths, profile)
        each.channel.keep_candidate(each.channel.coherence[0], len(each.channel.widths))
    return rivals


def _search(
    others: Emission, mode: Mode, profile: Profile, settings: SamplerSettings, keys: tuple[object, ...]
) -> Alignment:
    """Learn the channel along a mode, and align it afresh on the lattice that the match is then known to need.

    The likelihood is tempered, so that the draws also hold the modes that their own bands would favour.
    """
    channel, paths = copy_of(mode.channel), mode.paths
    channel.restart(paths, profile)
    channel.learn_coherence(paths)
    channel.set_candidates(channel.coherence, [len(channel.widths)])
    channel.weights, channel.resolution = torch.full_like(channel.weights, _SEARCH_TEMPERING), channel.typical_width()
    emission = ProductEmission(others, EndLimits(channel, paths, _REACH), channel)
    return mode.aligned(emission, profile, settings, keys, nearby=False)


def _modes(samples: Sequence[tuple[Mode, float]], groups: Sequence[object], most: int, least: float) -> list[Mode]:
    """Pool some samples by their log evidence, and cut them into modes, each with the channel that found most of it.

    At `least` that share of each is pooled. Samples in different `groups` are kept apart, and cuts are made until there
    are `most` modes.
    """
    (best, highest), parts = max(samples, key=lambda each: each[1]), []
    for sample, log_evidence in samples:
        share = max(least, math.exp(_EVIDENCE_TEMPERING * (log_evidence - highest)))
        parts.append(sample.draws[: math.ceil(share * len(sample.draws))])
    pooled, source = best._replace(draws=torch.cat(parts)), np.repeat(np.arange(len(parts)), list(map(len, parts)))
    paths, reference = pooled.paths.cpu().numpy(), best.channel.reference_path
    paths = paths[:, :: max(1, paths.shape[1] // _COLUMNS)]
    least_width = _ALIKE / 2 * float(reference[-1] - reference[0])
    finder = ModeFinder(_FEWEST_DRAWS / len(paths), _LEAST_EVIDENCE, least_width=least_width)
    group = np.array([groups.index(each) for each in groups])[source]
    modes = finder.modes(paths, np.ones(paths.shape[1]), most, [np.flatnonzero(group == n) for n in np.unique(group)])
    return [samples[int(np.bincount(source[rows]).argmax())][0]._replace(draws=pooled.draws[rows]) for rows in modes]
