"""Learn how a record matches a profile: its sign, its coherence in each band, and whether the match beats chance."""

from collections.abc import Callable
from dataclasses import dataclass

import torch
from torch import Tensor

from sagpr.em import Alignment, fit
from sagpr.emissions.bands import BandEmission
from sagpr.emissions.product import ProductEmission
from sagpr.profiles.base import Profile
from sagpr.samplers.hidden.passes import Smoother
from sagpr.settings import SamplerSettings
from sagpr.signal import Signal
from sagpr.tensors import seeded

# The coherences that are tried before any is known, of the slowest and of the fastest band: a good match and a poor.
_FIRST_COHERENCES = ((0.85, 0.2), (0.6, 0.3))
# Each round fits the coherences a little closer to the draws that they gave, so more would fit chance.
_ROUNDS = 2
# A decoy is turned round by this share of the span: far, and no simple fraction, which a cycle might repeat at.
_SHIFT = 0.38


@dataclass(frozen=True)
class Match:
    """What `match` found.

    Attributes:
        channel: A copy of the channel, with all that was learned.
        alignment: The signal's, with that channel.
        sign: 1 if the values rise with the profile, and otherwise -1.
        sign_margin: The log evidence by which that beat the other sign, if both were tried.
        margin: The same over the best of the reversed profile, the shifted profile and no relation.
    """

    channel: BandEmission
    alignment: Alignment
    sign: int
    sign_margin: float | None
    margin: float


@torch.no_grad()
def match(
    signal: Signal,
    channel: BandEmission,
    profile: Profile,
    rough: Tensor,
    sign: int | None,
    settings: SamplerSettings,
    keys: tuple[object, ...],
) -> Match:
    """Add a `channel`, at some of its positions, to a signal with a hidden rate and only absolute channels.

    Args:
        signal: It is changed.
        channel: So is this.
        profile: What the channel is read against.
        rough: [L, M]: draws of the channel's latent values from whatever else is known.
        sign: 1, -1, or None to let the evidence choose.
        settings: How the signal is aligned.
        keys: What seeds the random numbers.
    """
    signal.emission = ProductEmission(signal.emission, channel)
    channel.place(rough, profile)
    count = len(channel.widths)
    tilt = torch.linspace(0, 1, count).to(rough).square()
    first = torch.stack([slow + (fast - slow) * tilt for slow, fast in _FIRST_COHERENCES])

    signs, counts = [sign] if sign else [1, -1], sorted({max(1, count - 2), count})
    channel.tabulate(profile, *_decoys(channel))
    channel.offer(torch.cat([each * first for each in signs]), [0, *counts])
    found = Smoother(signal, profile, settings, seeded(*keys, signal.name, device=rough.device)).survey()
    gains = (found[1:] - found[0]).view(len(channel.tables), len(signs), -1)
    gains = gains.logsumexp(2) - torch.tensor(gains.shape[2]).log()
    best = int(gains[0].argmax())
    sign_margin = None if sign else float(gains[0].diff().abs())
    margin = float(gains[0, best] - gains[1:].max().clamp(min=0))

    channel.tabulate(profile)
    channel.offer(signs[best] * first, [0, *counts])
    learned, alignment = refine(signal, profile, settings, keys)
    return Match(learned, alignment, signs[best], sign_margin, margin)


def refine(
    signal: Signal, profile: Profile, settings: SamplerSettings, keys: tuple[object, ...]
) -> tuple[BandEmission, Alignment]:
    """Align a signal and learn its last channel, in turn. Returns a copy of that, and the last alignment."""
    done = 0
    while True:
        alignment = fit(signal, profile, settings, 0, False, (*keys, done))
        signal = alignment.signal
        *_, channel = signal.emission.channels()
        assert isinstance(channel, BandEmission)
        if (done := done + 1) > _ROUNDS:
            channel.keep_likely()
            return channel, alignment
        channel.learn(alignment.draws[:, signal.sites(channel)], profile)


def _decoys(channel: BandEmission) -> tuple[Callable[[Tensor], Tensor], ...]:
    """The profile reversed, and shifted round, over what the values are thought to span of it."""
    low, high = channel.clock[[0, -1]].clamp(channel.known[0, 0], channel.known[-1, 1]).tolist()
    span = max(high - low, 1e-9)
    return lambda latent: low + (high - latent) % span, lambda latent: low + (latent - low + _SHIFT * span) % span
