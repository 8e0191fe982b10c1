"""Match a band-filtered record to a profile: find the ways in which it may follow the profile, and weigh them."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, cast

import torch
from torch import Tensor
from torch.nn.functional import normalize

from sagpr.emissions.multiscale.emission import MultiscaleEmission
from sagpr.emissions.multiscale.mixture import Hypothesis, MatchMixture, MatchPrior
from sagpr.emissions.product import ProductEmission
from sagpr.inference.em import Alignment
from sagpr.inference.rivals import find_rivals
from sagpr.inference.screening import screen
from sagpr.numerics.tensors import copy_of
from sagpr.profiles.base import Profile
from sagpr.settings import SamplerSettings
from sagpr.signal import Signal

# A typical record shares its trend with this coherence, and a band with less than the second is left out.
_TREND_COHERENCE, _LEAST_COHERENCE = 0.9, 0.05
# Alignments that only prepare the final one need not be resolved, and have at most so many passes in each stage.
_START_PASSES = 3
# The evidence of rivals is compared exactly only in the final alignment. So until then, each that has the first of
# these shares of it has at least the second of the draws.
_HOPELESS, _LEAST_POOLED = 1e-3, 0.04
# A rival is a clear match if the first of these shares of its draws follow its own bands. Only a deficit in log
# evidence between two such is discounted, and no more of it than the second.
_CLEAR, _MOST_DISCOUNTED = 0.8, 12.0
# Rivals that are within this share of their span of each other can share the cells of one pass.
_NEARBY = 0.4


@dataclass(frozen=True)
class MultiscaleFit:
    """The ways in which a record may follow a profile, and the evidence that its match is real.

    Attributes:
        hypotheses: Those ways, the likeliest first.
        posterior: The share of each among the segments of the draws that follow the profile.
        following: [M]: the posterior probability that each observation follows the profile.
        prior: The constants that they were weighed with.
        alignment: The signal's alignment under all of them and no relation, with draws from around every rival. A third
            of its draws are those of the tempered searches, so that rare modes are among them.
        sharpest: [L, N]: draws from around the sharpest rival, which a coarse search would miss.
        sign_margin: The log Bayes factor of the likelier sign against the other, if both were tried.
        margin: The log Bayes factor against the best of the reversed profile, the shifted profile and no relation.
    """

    hypotheses: Sequence[Hypothesis]
    posterior: Sequence[float]
    following: Tensor
    prior: MatchPrior
    alignment: Alignment
    sharpest: Tensor
    sign_margin: float | None
    margin: float

    @property
    def typical_width(self) -> float:
        """The `typical_width` of the bands of the likeliest learned hypothesis, in latent units."""
        return next(each for each in self.hypotheses if each.learned).channel.typical_width()

    def channel(self, states: int) -> MatchMixture:
        """The record's likelihood, with at most this many `states`: no relation, and the likeliest hypotheses.

        Those that are kept take over the posterior of the rest. With one state nothing can switch, so the likeliest
        hypothesis is tempered by the probability of `following` instead, which is a mean-field approximation.
        """
        count = max(1, states - 1)
        total = sum(self.posterior[:count])
        kept = [dataclasses.replace(each, share=each.share / total) for each in self.hypotheses[:count]]
        if states > 1:
            return MatchMixture(kept, self.prior)
        return MatchMixture(kept, dataclasses.replace(self.prior, following=1.0), self.following)


@torch.no_grad()
def match(
    signal: Signal,
    channel: MultiscaleEmission,
    profile: Profile,
    initial: Tensor,
    sign: int | None,
    prior: MatchPrior,
    settings: SamplerSettings,
    keys: tuple[object, ...],
) -> MultiscaleFit:
    """Weigh the ways in which a signal's new `channel` may follow a profile, and test its match against surrogates.

    The ways are those of a typical record, of which nothing is learned, and one that is learned along each of a few
    rival alignments.

    Args:
        signal: One with a hidden rate and only absolute channels. It is left unchanged.
        channel: It is left unchanged too. Its positions are among the signal's.
        profile: What the channel is read against.
        initial: [L, M]: draws of the channel's latent values from whatever else is known.
        sign: 1, -1, or None to let the evidence choose.
        prior: The constants of the match.
        settings: How the signal is aligned.
        keys: What seeds the random numbers.
    """
    signs = [sign] if sign else [1, -1]
    brief = dataclasses.replace(settings, max_iterations=min(settings.max_iterations, _START_PASSES - 1))
    found = screen(signal, channel, profile, initial, signs, brief, keys)
    rivals = find_rivals(signal.emission, found.starts, profile, brief, (*keys, "modes"))
    learned = [Hypothesis(each.channel, 1 / len(signs), learned=True, optimism=prior.optimism) for each in rivals]
    typical = [Hypothesis(each, 1 / len(signs)) for each in _typical(found.median, found.signs, prior)]

    # Evidence grows as cells shrink, so rivals are compared on cells that resolve the sharpest of them.
    resolution, weighed = min(each.channel.typical_width() for each in learned), []
    for number, (mode, own) in enumerate(zip(rivals, learned, strict=True)):
        (mixture := MatchMixture([own, *typical], prior)).resolution = resolution
        emission = ProductEmission(signal.emission, mixture)
        alignment = mode.aligned(emission, profile, brief, (*keys, "own", number), nearby=True)
        weighed.append(_Rival(own, mode.draws, alignment))
    weighed, weights = _contenders(weighed, prior)

    visits = torch.stack([each.visits(len(typical)) for each in weighed])
    shares = normalize(torch.cat([weights * visits[:, 1], weights @ visits[:, 2:]]), p=1, dim=0)
    posterior, order = shares.sort(descending=True, stable=True)
    hypotheses = [*(each.hypothesis for each in weighed), *typical]
    following = weights @ torch.stack([each.mixture.following(channel.positions) for each in weighed])
    parts = [each.draws(weight + _LEAST_POOLED) for each, weight in zip(weighed, weights.tolist(), strict=True)]
    return MultiscaleFit(
        [hypotheses[number] for number in order.tolist()],
        posterior.tolist(),
        following,
        prior,
        dataclasses.replace(weighed[0].alignment, draws=torch.cat(parts)),
        _around_the_sharpest([each.searched for each in weighed]),
        found.sign_margin,
        found.margin,
    )


class _Rival(NamedTuple):
    """A mode's learned `hypothesis`, its draws in the tempered searches, and one `alignment` around those.

    That alignment is under this hypothesis, the typical ones and no relation.
    """

    hypothesis: Hypothesis
    searched: Tensor
    alignment: Alignment

    @property
    def mixture(self) -> MatchMixture:
        return cast(MatchMixture, self.alignment.signal.emission.channels()[-1])

    def visits(self, typical: int) -> Tensor:
        """The share of the draws' segments in each state: no relation, this hypothesis, and each `typical` one."""
        counts = self.mixture.state.draws.long().flatten().bincount(minlength=typical + 2) + 1
        return normalize(counts.to(self.searched), p=1, dim=0)

    def draws(self, share: float) -> Tensor:
        """This share of the alignment's draws, and half as many of the searches'."""
        count = round(share * len(self.alignment.draws))
        return torch.cat([self.alignment.draws[:count], self.searched[: count // 2]])


def _contenders(rivals: Sequence[_Rival], prior: MatchPrior) -> tuple[list[_Rival], Tensor]:
    """The rivals that are not hopeless, which share the prior of a learned hypothesis, and their posterior weights.

    Each evidence is under bands of its own, whose estimation error adds noise to it. So where the best rival and
    another are both clear matches, the lead is shrunk by the prior's `contrast`.
    """
    evidence = rivals[0].searched.new_tensor([each.alignment.log_evidence for each in rivals])
    clear = torch.stack([each.visits(0)[1] > _CLEAR for each in rivals])
    deficits = (evidence.max() - evidence).clamp(max=_MOST_DISCOUNTED)
    discounts = (1 - prior.contrast) * (clear & clear[evidence.argmax()]) * deficits
    kept = ((weights := (evidence + discounts).softmax(0)) > _HOPELESS).nonzero()[:, 0].tolist()

    def discounted(rival: _Rival, discount: float) -> _Rival:
        share, optimism = rival.hypothesis.share / len(kept), rival.hypothesis.optimism - discount
        return rival._replace(hypothesis=dataclasses.replace(rival.hypothesis, share=share, optimism=optimism))

    return [discounted(rivals[n], float(discounts[n])) for n in kept], normalize(weights[kept], p=1, dim=0)


def _around_the_sharpest(modes: Sequence[Tensor]) -> Tensor:
    """Those of some modes' draws [L, N] that lie near the median path of the mode with the least spread."""
    path, draws = min(modes, key=lambda each: float(each.std(0).median())).median(0).values, torch.cat([*modes])
    distance = (draws - path).abs().amax(1)
    return draws[distance <= distance.quantile(0.1).clamp(min=_NEARBY * (path[-1] - path[0]))]


def _typical(channel: MultiscaleEmission, signs: set[int], prior: MatchPrior) -> list[MultiscaleEmission]:
    """For each sign, a copy of a `channel` that has its bands, with a typical coherence in each.

    There are none if the record's white noise alone would leave its trend less coherent than a typical one.
    """
    if len(channel.widths) > 1 and channel.redness() < 1 / (1 - _TREND_COHERENCE**2):
        return []
    coherence = (-prior.decay * (channel.reference_path[-1] - channel.reference_path[0]) / channel.widths).exp()
    coherence[0] = _TREND_COHERENCE
    count = int((coherence > _LEAST_COHERENCE).sum())
    return [copy_of(channel).keep_candidate(sign * coherence, count) for sign in sorted(signs)]
