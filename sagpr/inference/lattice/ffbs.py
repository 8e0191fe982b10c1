"""One pass of forward filtering and backward sampling (FFBS) on a lattice.

The particles lie on an evenly spaced lattice with a random offset, so the sum over ancestors is a short
convolution per regime. A site is one of the signal's positions, and a message is the filtering distribution at one.
The backward pass then draws continuous increments, guided by the forward messages.
"""

import math
from typing import cast

import torch
from torch import Tensor
from torch.nn.functional import pad

from sagpr.inference.lattice import steps
from sagpr.inference.lattice.kernels import make_kernels
from sagpr.inference.windows import binding_limits
from sagpr.numerics.tensors import uniform
from sagpr.profiles.base import Profile
from sagpr.signal import Signal
from sagpr.transitions.increment import IncrementTransition

_CHUNK = 128
# Messages beyond this many numbers (256 MB) are dropped and computed again on the way back.
_STORED = 32_000_000
# Likelihoods stay above the floor of the messages.
_LOG_LIKELIHOOD_FLOOR = -450.0


class _Lattice:
    """A signal's latent values, discretised on cells of one `spacing` in a `window`, shifted by `offset` cells."""

    def __init__(self, signal: Signal, profile: Profile, window: Tensor, spacing: float, offset: float) -> None:
        self.signal, self.profile, self.spacing = signal, profile, spacing
        self.transition = cast(IncrementTransition, signal.transition)
        self.origin = float(window[0, 0]) - offset * spacing
        # Each window has an empty cell at either end, which is where look-ups from outside it land.
        first, last = ((window - self.origin) / spacing).round().long()
        self.first, self.sizes = first - 1, last - first + 3
        self.steps = signal.steps
        self.switch = self.transition.log_switch(self.steps).exp().transpose(1, 2).contiguous()
        self.limits, self.cutting = signal.limits(profile), binding_limits(signal, profile)

    def likelihoods(self, sites: slice) -> tuple[Tensor, float]:
        """[n, P]: each site's likelihood over its cells, scaled to a peak of 1, and the sum of the log scales."""
        sizes, half = self.sizes[sites, None], self.spacing / 2
        cell = torch.arange(int(sizes.max()), device=sizes.device)
        centres = (self.first[sites, None] + cell).double().mul_(self.spacing).add_(self.origin)
        low, high = ((centres + side).clamp_(*self.cutting[:, sites, None]) for side in (-half, half))
        latent, width = (low + high).div_(2).clamp_(*self.limits[:, sites, None]), high - low
        log_likelihood = self.signal.log_likelihood(latent.T, sites, self.profile, width.T).T
        empty = (cell == 0) | (cell >= sizes - 1) | (width <= 0) | (log_likelihood == -math.inf)
        peak = log_likelihood.masked_fill_(empty, -math.inf).amax(1, keepdim=True)
        scaled = (log_likelihood - peak).clamp_(min=_LOG_LIKELIHOOD_FLOOR).exp_().mul_(width / self.spacing)
        return scaled.masked_fill_(empty, 0), float(peak.sum())

    def forward(self, message: Tensor, start: int) -> tuple[steps.LatticeChunk, float]:
        """Filter the `message` at site `start` over the next chunk of steps. Also returns the log normaliser."""
        some, sites = slice(start, start + _CHUNK), slice(start, start + _CHUNK + 1)
        likelihoods, log_scale = self.likelihoods(slice(start + 1, sites.stop))
        starts = pad(self.sizes[sites].cumsum(0), (1, 0))
        messages = message.new_empty(len(message), int(starts[-1]))
        messages[:, : message.shape[1]] = message
        kernels = make_kernels(self.transition, self.steps[some], self.spacing)
        chunk = steps.LatticeChunk(messages, self.first[sites], starts, self.switch[some], kernels)
        return chunk, log_scale + steps.forward(chunk, likelihoods)


@torch.inference_mode()
def sample_lattice(
    signal: Signal,
    profile: Profile,
    window: Tensor,
    spacing: float,
    draws: int,
    generator: torch.Generator,
    continuous: bool = True,
) -> tuple[Tensor, float]:
    """Draw paths [draws, N] from the posterior within `window` [2, N], and estimate the log marginal likelihood.

    The window must have been tightened. With `continuous` off the paths stay on the lattice; use that to find
    windows when the cells are longer than the steps. Paths may overstep a hard limit by part of a cell.
    """
    lattice = _Lattice(signal, profile, window, spacing, float(uniform(generator)))
    (likelihood,), log_evidence = lattice.likelihoods(slice(0, 1))
    low, high = signal.bounds or profile.bounds
    log_evidence += float((likelihood.sum() * spacing / (high - low)).log())
    message = pad((likelihood / likelihood.sum())[None], (0, 0, 0, signal.transition.regimes - 1))
    message.clamp_(min=steps.MESSAGE_FLOOR)

    trail: list[tuple[int, Tensor, steps.LatticeChunk | None]] = []
    stored = 0
    for start in range(0, len(lattice.steps), _CHUNK):
        chunk, log_scale = lattice.forward(message, start)
        stored += chunk.messages.numel()
        trail.append((start, message, chunk if stored <= _STORED else None))
        message, log_evidence = chunk.messages[:, int(chunk.starts[-2]) :].clone(), log_evidence + log_scale

    paths = window.new_empty(window.shape[1], draws)
    if not math.isfinite(log_evidence):
        return paths.T, -math.inf
    cumulative = message.flatten().cumsum(0)
    state = torch.searchsorted(cumulative, uniform(generator, draws) * cumulative[-1])
    regime, cell = state // message.shape[1], state % message.shape[1]
    paths[-1] = cell + lattice.first[-1] + (uniform(generator, draws) - 0.5) * continuous
    while trail:
        start, message, kept_chunk = trail.pop()
        chunk = kept_chunk or lattice.forward(message, start)[0]
        chances = uniform(generator, len(chunk.switch), 3, draws)
        steps.backward(chunk, paths[start : start + _CHUNK + 1], regime, chances, continuous)
    return paths.mul_(spacing).add_(lattice.origin).T, log_evidence
