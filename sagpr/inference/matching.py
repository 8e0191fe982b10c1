"""Fit a band-filtered record to a profile: its sign, each band's coherence, and a Bayes factor against surrogates."""

import copy
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import cast

import torch
from torch import Tensor

from sagpr.emissions.anchors import AnchorEmission
from sagpr.emissions.multiscale.emission import MultiscaleEmission
from sagpr.emissions.product import ProductEmission
from sagpr.inference.em import Alignment, fit
from sagpr.inference.rate_hmm.smoother import RateSmoother
from sagpr.numerics.tensors import seeded
from sagpr.profiles.base import Profile
from sagpr.settings import SamplerSettings
from sagpr.signal import Signal

# The coherences that are tried before any is known, as parabolas through the slowest, the middle and the fastest
# band: a record that shares its trend, and one whose offset drifts.
_FIRST_COHERENCES = ((0.85, 0.69, 0.2), (0.35, 0.7, 0.4))
# Each round fits the coherences a little closer to the draws that they gave, so more would fit chance.
_ROUNDS = 2
# A surrogate is shifted circularly by this share of the span: far, and no simple fraction that a cycle may have.
_SHIFT = 0.38
# Values that were split into bands at a span which is wrong by the ratio of two bands match nothing, or the wrong
# place. If the span is that unsure, spans this many times apart are tried, each from at least so many draws.
_SPAN_RATIO, _FEWEST_DRAWS = 2.0, 16
# The middle span serves for fewer than this many, and choosing among them would only fit chance.
_FEWEST_SPANS = 3
# The marginal likelihood is inexact until the coherences are learned, so all spans this near the best go on.
_RIVAL_MARGIN, _MOST_RIVALS = 4.0, 3


@dataclass(frozen=True)
class MultiscaleFit:
    """A fitted multiscale channel, and the evidence that its match to the profile is real.

    Attributes:
        channel: A copy of the channel, with all that was learned.
        alignment: The signal's alignment with that channel.
        sign: 1 if the values rise with the profile, and otherwise -1.
        sign_margin: The log Bayes factor of that sign against the other, if both were tried.
        margin: The log Bayes factor against the best of the reversed profile, the shifted profile and no relation.
    """

    channel: MultiscaleEmission
    alignment: Alignment
    sign: int
    sign_margin: float | None
    margin: float


@torch.no_grad()
def match(
    signal: Signal,
    channel: MultiscaleEmission,
    profile: Profile,
    initial: Tensor,
    sign: int | None,
    settings: SamplerSettings,
    keys: tuple[object, ...],
) -> MultiscaleFit:
    """Learn the sign and coherences of a signal's new `channel`, and test its match against surrogate profiles.

    Args:
        signal: One with a hidden rate and only absolute channels. It is left unchanged.
        channel: It is left unchanged too. Its positions are among the signal's.
        profile: What the channel is read against.
        initial: [L, M]: draws of the channel's latent values from whatever else is known.
        sign: 1, -1, or None to let the evidence choose.
        settings: How the signal is aligned.
        keys: What seeds the random numbers.
    """
    signs, tried, gains = [sign] if sign else [1, -1], [], []
    for share, draws in _groups_by_span(initial):
        own, bands = copy.deepcopy((signal, channel))
        own.emission = ProductEmission(own.emission, *([] if draws is initial else [_EndLimits(bands, draws)]), bands)
        bands.choose_bands(draws, profile)
        _set_initial_candidates(bands, signs, profile, *_surrogates(bands, draws is initial))
        generator = seeded(*keys, signal.name, device=initial.device)
        found = RateSmoother(own, profile, settings, generator).coarse_log_evidence()
        each = (found[1:] - found[0]).view(len(bands.tables), len(signs), -1)
        gains.append(each.logsumexp(2) + math.log(share / each.shape[2]))
        tried.append((own, bands))
    # By table, of which the first is the true one, and by sign.
    evidence = torch.stack(gains).logsumexp(0)
    best = int(evidence[0].argmax())
    sign_margin = None if sign else float(evidence[0].diff().abs())
    margin = float(evidence[0, best] - evidence[1:].max().clamp(min=0))

    by_span, order = torch.stack(gains)[:, 0, best].sort(descending=True)
    refined = []
    for number in order[by_span > by_span[0] - _RIVAL_MARGIN][:_MOST_RIVALS].tolist():
        own, bands = tried[number]
        _set_initial_candidates(bands, [signs[best]], profile)
        refined.append(refine(own, profile, settings, keys))
    learned, alignment = max(refined, key=lambda each: each[1].log_evidence)
    return MultiscaleFit(learned, alignment, signs[best], sign_margin, margin)


def _groups_by_span(initial: Tensor) -> Iterator[tuple[float, Tensor]]:
    """Group alignments [L, M] by their latent span, which sets the frequency bands. Yields (probability, draws)."""
    span = (initial[:, -1] - initial[:, 0]).clamp(min=1e-12).log()
    low, high = span.quantile(span.new_tensor([0.005, 0.995])).tolist()
    if (count := round((high - low) / math.log(_SPAN_RATIO))) < _FEWEST_SPANS:
        yield 1.0, initial
        return
    distances = (span[:, None] - torch.linspace(low, high, 2 * count + 1).to(span)[1::2]).abs()
    shares = distances.argmin(1).bincount(minlength=count).clamp(min=1) / len(initial)
    for share, distance in zip(shares.tolist(), distances.T, strict=True):
        # The groups overlap, so that no match lies on the edge of all of them.
        members = max(_FEWEST_DRAWS, int((distance < 0.75 * (high - low) / count).sum()))
        yield share, initial[distance.argsort()[:members].sort().values]


class _EndLimits(AnchorEmission):
    """Hard limits, of constant likelihood, that keep a channel's first and last latent values near these `draws`."""

    def __init__(self, channel: MultiscaleEmission, draws: Tensor) -> None:
        low, high = draws[:, [0, -1]].cpu().aminmax(dim=0)
        reach = (high - low) / 2 + 0.05 * (high[1] - low[0])
        super().__init__(channel.positions[[0, -1]].cpu(), (low + high) / 2, reach, "uniform")
        self.to(draws.device)

    def cell_log_prob(self, values: Tensor, latent: Tensor, width: Tensor, profile: Profile) -> Tensor:
        return torch.zeros_like(latent)


def _set_initial_candidates(
    channel: MultiscaleEmission, signs: list[int], profile: Profile, *surrogates: Callable[[Tensor], Tensor]
) -> None:
    """Set the channel's hypotheses: each default coherence curve and sign, in no bands, all, or all but two."""
    count = len(channel.widths)
    x = torch.linspace(-1, 1, count).to(channel.widths)
    first = x.new_tensor(_FIRST_COHERENCES) @ torch.stack([x * (x - 1) / 2, 1 - x * x, x * (x + 1) / 2])
    channel.tabulate(profile, *surrogates)
    channel.set_candidates(torch.cat([sign * first for sign in signs]), [0, *{max(1, count - 2), count}])


def refine(
    signal: Signal, profile: Profile, settings: SamplerSettings, keys: tuple[object, ...]
) -> tuple[MultiscaleEmission, Alignment]:
    """Alternately align a signal and refit its last channel's coherences. Returns that channel and the alignment."""
    done = 0
    while True:
        alignment = fit(signal, profile, settings, 0, False, (*keys, done))
        signal = alignment.signal
        channel = cast(MultiscaleEmission, signal.emission.channels()[-1])
        if (done := done + 1) > _ROUNDS:
            channel.finalise()
            return channel, alignment
        channel.learn(alignment.draws[:, signal.sites(channel)], profile)


def _surrogates(channel: MultiscaleEmission, anchored: bool) -> tuple[Callable[[Tensor], Tensor], ...]:
    """Two maps of the latent axis that make surrogate profiles: a reversal and a circular shift of the span.

    Values that are not `anchored` would follow the shift and find their true match, so then both are reversed.
    """
    low, high = channel.reference_path[[0, -1]].clamp(channel.known[0, 0], channel.known[-1, 1]).tolist()
    span, way = max(high - low, 1e-9), 1 if anchored else -1
    return lambda at: low + (high - at) % span, lambda at: low + (way * (at - low) + _SHIFT * span) % span
