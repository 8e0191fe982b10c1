"""Match a band-filtered record to a profile: find the ways in which it may follow the profile, and weigh them."""

import copy
import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import cast

import torch
from torch import Tensor
from torch.nn.functional import normalize

from sagpr.emissions.multiscale.emission import MultiscaleEmission
from sagpr.emissions.multiscale.mixture import Hypothesis, MatchMixture, MatchPrior
from sagpr.emissions.product import ProductEmission
from sagpr.inference.em import Alignment, fit
from sagpr.inference.rivals import explore, learn_rivals
from sagpr.inference.screening import screen
from sagpr.profiles.base import Profile
from sagpr.settings import SamplerSettings
from sagpr.signal import Signal

# A typical record shares its trend with this coherence, and a band with less than the second is left out.
_TREND_COHERENCE, _LEAST_COHERENCE = 0.95, 0.05
# Alignments that only prepare the final one need not be resolved, and have at most so many passes in each stage.
_START_PASSES = 3
# The evidence of rivals is compared exactly only in the final alignment. So until then, each that has the first of
# these shares of it has at least the second of the draws.
_HOPELESS, _LEAST_POOLED = 2e-4, 0.04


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
        sign_margin: The log Bayes factor of the likelier sign against the other, if both were tried.
        margin: The log Bayes factor against the best of the reversed profile, the shifted profile and no relation.
    """

    hypotheses: Sequence[Hypothesis]
    posterior: Sequence[float]
    following: Tensor
    prior: MatchPrior
    alignment: Alignment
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
    searches = explore(found.starts, profile, brief, (*keys, "modes"))
    rivals = learn_rivals(searches, profile)
    hypotheses = [Hypothesis(each, 1 / len(rivals) / len(signs), learned=True) for each in rivals]
    typical = _typical(channel, initial, profile, found.signs, prior)
    hypotheses += [Hypothesis(each, 1 / len(signs), learned=False) for each in typical]

    # Each search has found the modes of its own bands, so one pass around its draws serves.
    alignments = []
    for number, search in enumerate(searches):
        mixture = MatchMixture(hypotheses, prior)
        # Evidence grows as cells shrink, so rivals are compared on cells that resolve the sharpest of them.
        mixture.resolution = min(each.typical_width() for each in rivals)
        search.signal.emission = ProductEmission(signal.emission, mixture)
        alignments.append(fit(search.signal, profile, brief, 0, False, (*keys, "mixture", number)))
    mixtures = [cast(MatchMixture, each.signal.emission.channels()[-1]) for each in alignments]
    weights = initial.new_tensor([each.log_evidence for each in alignments]).softmax(0)
    visits = torch.stack(
        [each.state.draws.long().flatten().bincount(minlength=len(hypotheses) + 1) for each in mixtures]
    )
    posterior, order = normalize(weights @ (visits[:, 1:] + 1.0).to(weights), p=1, dim=0).sort(
        descending=True, stable=True
    )
    following = weights @ torch.stack([each.following(channel.positions) for each in mixtures])
    counts = ((weights + _LEAST_POOLED * (weights > _HOPELESS)) * brief.learning_draws).round().long().tolist()
    parts = [
        (each.draws[:count], search.draws[: count // 2])
        for each, search, count in zip(alignments, searches, counts, strict=True)
    ]
    draws = torch.cat([each for part in parts for each in part])
    ranked, pooled = [hypotheses[number] for number in order.tolist()], dataclasses.replace(alignments[0], draws=draws)
    return MultiscaleFit(ranked, posterior.tolist(), following, prior, pooled, found.sign_margin, found.margin)


def _typical(
    channel: MultiscaleEmission, initial: Tensor, profile: Profile, signs: set[int], prior: MatchPrior
) -> list[MultiscaleEmission]:
    """For each sign, a copy of the channel that is filtered along the `initial` draws, with a typical coherence.

    There are none if the record's white noise alone would leave its trend less coherent than a typical one.
    """
    channel = copy.deepcopy(channel)
    channel.choose_bands(initial, profile)
    if len(channel.widths) > 1 and channel.redness() < 1 / (1 - _TREND_COHERENCE**2):
        return []
    coherence = (-prior.decay * (channel.reference_path[-1] - channel.reference_path[0]) / channel.widths).exp()
    coherence[0] = _TREND_COHERENCE
    return [
        channel.with_candidate(sign * coherence, int((coherence > _LEAST_COHERENCE).sum())) for sign in sorted(signs)
    ]
