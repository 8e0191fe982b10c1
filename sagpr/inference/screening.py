"""Screen a band-filtered record against a profile before anything is learned: its span, its sign, and surrogates."""

import dataclasses
import math
from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor

from sagpr.emissions.multiscale.emission import MultiscaleEmission
from sagpr.emissions.product import ProductEmission
from sagpr.inference.em import Alignment, fit
from sagpr.inference.rate_hmm.smoother import RateSmoother
from sagpr.inference.rivals import MOST_RIVALS, EndLimits, last_channel
from sagpr.numerics.tensors import copy_of, seeded
from sagpr.profiles.base import Profile
from sagpr.settings import SamplerSettings
from sagpr.signal import Signal

# The coherences that are tried before any is known, as parabolas through the slowest, the middle and the fastest
# band: a record that shares its trend, and one whose offset drifts.
_FIRST_COHERENCES = ((0.85, 0.69, 0.2), (0.35, 0.7, 0.4))
# A surrogate is shifted circularly by this share of the span: far, and no simple fraction that a cycle may have.
_SHIFT = 0.38
# Values that were split into bands at a span which is wrong by the ratio of two bands match nothing, or the wrong
# place. If the span is that unsure, spans this many times apart are tried, each from at least so many draws.
_SPAN_RATIO, _FEWEST_DRAWS = 2.0, 16
# A group's ends may lie this share of its span beyond those of its draws.
_SPAN_SLACK = 0.05
# Trying each span doubles the time. So the median span stands for fewer groups than the first of these, unless its log
# Bayes factor is above the second: a weaker match is too vague to hide a rival at another span.
# `+exp=fit_proxies search=true` fits that factor, the search's powers of the likelihood, and its reach.
_MANY_SPANS, _STRONG_MATCH = 6, 5.0
# Until the coherences are learned the marginal likelihood is inexact, and favours long spans. So all the signs and all
# the spans that are this near the best go on, and the few best spans in any case.
_SIGN_MARGIN, _SPAN_MARGIN = 4.0, 10.0
# The first alignments raise the likelihood to this power, since their coherences are guesses. Much lower, a true match
# is lost before they are learned.
_FIRST_TEMPERING = 0.9
# Where the span is in doubt, its bands may be too wide by the ratio of two spans, and cells must allow for that.
_FINER = 1.5 * _SPAN_RATIO
# A start has this many times the usual draws, so that it holds rare modes.
_MORE_DRAWS = 2
# A span is not tried if the profile has data for less of the record there than this, relative to the best covered.
_LEAST_COVERED = 1 / 3


class Screening(NamedTuple):
    """The spans and signs that are worth learning from, and two log Bayes factors.

    Attributes:
        starts: Alignments with the first coherences: one for each span if several were tried, or else for each sign.
            Each signal's last channel is filtered for that span.
        median: The channel, filtered along the median of the initial draws.
        signs: The signs that the evidence leaves open.
        sign_margin: Of the likelier sign against the other, if both were tried.
        margin: Of the profile against the best of the reversed profile, the shifted profile and no relation.
    """

    starts: list[Alignment]
    median: MultiscaleEmission
    signs: set[int]
    sign_margin: float | None
    margin: float


def screen(
    signal: Signal,
    channel: MultiscaleEmission,
    profile: Profile,
    initial: Tensor,
    signs: list[int],
    settings: SamplerSettings,
    keys: tuple[object, ...],
) -> Screening:
    """Compare the marginal likelihoods of the channel's spans, its `signs` and surrogate profiles. See `match`."""

    def filtered_at(draws: Tensor) -> Signal:
        own, bands = copy_of(signal), copy_of(channel)
        limits = [] if draws is initial else [EndLimits(bands, draws, _SPAN_SLACK)]
        own.emission = ProductEmission(own.emission, *limits, bands)
        bands.choose_bands(draws, profile)
        return own

    def compared(own: Signal, anchored: bool) -> Tensor:
        """[3, signs]: the log Bayes factors of the profile and of its two surrogates, against no relation."""
        bands, generator = last_channel(own := copy_of(own)), seeded(*keys, signal.name, device=initial.device)
        bands.tabulate(profile, *_surrogates(bands, anchored))
        _set_first_candidates(bands, signs, [0], 1.0)
        found = RateSmoother(own, profile, settings, generator).coarse_log_evidence()
        each = (found[1:] - found[0]).view(len(bands.tables), len(signs), -1)
        return each.logsumexp(2) - math.log(each.shape[2])

    groups, median = _groups_by_span(initial), filtered_at(initial)
    gains = compared(median, anchored=True)[None]
    if len(groups) >= _MANY_SPANS or (groups and gains[0, 0].max() > _STRONG_MATCH):
        tried = _span_alignments([(filtered_at(each), share) for share, each in groups], profile, signs, settings, keys)
        best = tried[:MOST_RIVALS]
        gains = torch.stack([compared(each.signal, anchored=False) + math.log(share) for each, share in best])
        starts = [each for each, _ in tried]
    else:
        starts = [_sign_alignment(median, profile, sign, settings, keys) for sign in _likely(signs, gains)]
    evidence = gains.logsumexp(0)
    sign_margin = float(evidence[0].diff().abs()) if len(signs) > 1 else None
    margin = float(evidence[0].max() - evidence[1:].max().clamp(min=0))
    return Screening(starts, last_channel(median), set(_likely(signs, gains)), sign_margin, margin)


def _likely(signs: list[int], gains: Tensor) -> list[int]:
    """The `signs` that are near the likelier one at some span, by the log Bayes factors `gains` [spans, 3, signs]."""
    behind = (gains[:, 0].amax(1, keepdim=True) - gains[:, 0]).amin(0).tolist()
    return [sign for sign, each in zip(signs, behind, strict=True) if each < _SIGN_MARGIN]


def _sign_alignment(
    signal: Signal, profile: Profile, sign: int, settings: SamplerSettings, keys: tuple[object, ...]
) -> Alignment:
    """Align the signal under the first coherences of one `sign`."""
    _set_first_candidates(last_channel(signal), [sign], [], _FIRST_TEMPERING)
    more = dataclasses.replace(settings, learning_draws=_MORE_DRAWS * settings.learning_draws)
    return fit(signal, profile, more, 0, False, (*keys, "start", sign))


def _span_alignments(
    spans: list[tuple[Signal, float]],
    profile: Profile,
    signs: list[int],
    settings: SamplerSettings,
    keys: tuple[object, ...],
) -> list[tuple[Alignment, float]]:
    """Align the signal of each span, and return those worth learning from with their prior shares, the best first.

    One coarse pass would not do: it understates a sharp match by far more than it does a chance one.
    """
    covered = [float((bands := last_channel(own)).covers(bands.reference_path).mean()) for own, _ in spans]
    tried: list[tuple[Alignment, float]] = []
    for (own, share), part in zip(spans, covered, strict=True):
        if part >= _LEAST_COVERED * max(covered):
            _set_first_candidates(last_channel(own), signs, [], _FIRST_TEMPERING)
            last_channel(own).resolution /= _FINER
            tried.append((fit(own, profile, settings, 0, False, (*keys, "span", len(tried))), share))
    tried.sort(key=lambda each: -each[0].log_evidence)
    near = sum(each.log_evidence > tried[0][0].log_evidence - _SPAN_MARGIN for each, _ in tried)
    return tried[: max(near, MOST_RIVALS)]


def _groups_by_span(initial: Tensor) -> list[tuple[float, Tensor]]:
    """Group alignments [L, M] by their latent span, which sets the frequency bands. Returns (probability, draws).

    There are no groups if one span serves them all.
    """
    span = (initial[:, -1] - initial[:, 0]).clamp(min=1e-12).log()
    low, high = span.quantile(span.new_tensor([0.005, 0.995])).tolist()
    if (count := round((high - low) / math.log(_SPAN_RATIO))) < 2:
        return []
    distances = (span[:, None] - torch.linspace(low, high, 2 * count + 1).to(span)[1::2]).abs()
    shares = distances.argmin(1).bincount(minlength=count).clamp(min=1) / len(initial)
    groups = []
    for distance in distances.T:
        # The groups overlap, so that no match lies on the edge of all of them.
        members = max(_FEWEST_DRAWS, int((distance < 0.75 * (high - low) / count).sum()))
        groups.append(initial[distance.argsort()[:members].sort().values])
    # The prior of a span has long tails, which the draws barely reach.
    outer = (groups[0], 1 / _SPAN_RATIO), (groups[-1], _SPAN_RATIO)
    tails = [(1 / len(initial), draws[:, :1] + ratio * (draws - draws[:, :1])) for draws, ratio in outer]
    return [*zip(shares.tolist(), groups, strict=True), *tails]


def _set_first_candidates(channel: MultiscaleEmission, signs: list[int], counts: list[int], power: float) -> None:
    """Set the candidates: each first set of coherences and sign, in all bands, all but two, and other `counts`."""
    count, channel.weights = len(channel.widths), torch.full_like(channel.weights, power)
    x = torch.linspace(-1, 1, count).to(channel.widths)
    first = x.new_tensor(_FIRST_COHERENCES) @ torch.stack([x * (x - 1) / 2, 1 - x * x, x * (x + 1) / 2])
    channel.set_candidates(torch.cat([sign * first for sign in signs]), [*counts, *{max(1, count - 2), count}])


def _surrogates(channel: MultiscaleEmission, anchored: bool) -> tuple[Callable[[Tensor], Tensor], ...]:
    """Two maps of the latent axis that make surrogate profiles: a reversal and a circular shift of the span.

    Values that are not `anchored` would follow the shift and find their true match, so then both are reversed.
    """
    low, high = channel.reference_path[[0, -1]].clamp(channel.known[0, 0], channel.known[-1, 1]).tolist()
    span, way = max(high - low, 1e-9), 1 if anchored else -1
    return lambda at: low + (high - at) % span, lambda at: low + (way * (at - low) + _SHIFT * span) % span
