"""The lattice smoother, for transitions that depend on the increment alone.

The particles lie on an evenly spaced lattice with a random offset, so the sum over ancestors is a short
convolution per regime. The backward pass then draws continuous increments, guided by the forward messages.
"""

import math
from dataclasses import dataclass

import torch
from torch import Tensor
from torch.nn.functional import pad

from sagpr.profiles.base import Profile
from sagpr.samplers.kernels import Kernel, make_kernels
from sagpr.signal import Signal
from sagpr.tensors import choose, uniform
from sagpr.transitions.increment import IncrementTransition

_CHUNK = 128
# Messages beyond this many numbers (256 MB) are dropped and computed again on the way back.
_STORED = 32_000_000
# Messages never reach zero, so a stray path still has a next step. Likelihoods stay above that floor.
_MESSAGE_FLOOR = 1e-250
_LOG_LIKELIHOOD_FLOOR = -450.0


@dataclass(frozen=True)
class _Chunk:
    """The forward pass over some steps: `messages[i]` [K, P] enters `kernels[i]`, and the last one leaves."""

    messages: list[Tensor]
    kernels: list[Kernel]
    log_evidence: float


class _Lattice:
    def __init__(self, signal: Signal, profile: Profile, window: Tensor, spacing: float, offset: float) -> None:
        assert isinstance(signal.transition, IncrementTransition)
        self.signal, self.profile, self.transition, self.spacing = signal, profile, signal.transition, spacing
        self.origin = float(window[0, 0]) - offset * spacing
        # Each window has an empty cell at either end, which is where look-ups from outside it land.
        first, last = ((window - self.origin) / spacing).round().long()
        self.first, self.sizes = first - 1, last - first + 3
        self.first_cells, self.size_list = self.first.tolist(), self.sizes.tolist()
        self.steps = signal.steps
        self.switch = self.transition.log_switch(self.steps).exp().transpose(1, 2).contiguous()
        self.limits = signal.limits(profile)
        # Paths increase, so the bounds bind only at their ends. Cutting every cell would count them many times over.
        bounds = window.new_tensor(signal.bounds or profile.bounds)[:, None]
        self.cutting = torch.where(self.limits == bounds, window.new_tensor([[-math.inf], [math.inf]]), self.limits)
        self.cutting[0, 0], self.cutting[1, -1] = self.limits[0, 0], self.limits[1, -1]

    def likelihoods(self, sites: slice) -> tuple[list[Tensor], float]:
        """Each site's likelihood over its cells, scaled to a peak of 1, and the sum of the log scales."""
        sizes, half = self.sizes[sites, None], self.spacing / 2
        cell = torch.arange(int(sizes.max()), device=sizes.device)
        centres = (self.first[sites, None] + cell).double().mul_(self.spacing).add_(self.origin)
        low, high = ((centres + side).clamp_(*self.cutting[:, sites, None]) for side in (-half, half))
        latent, width = (low + high).div_(2).clamp_(*self.limits[:, sites, None]), high - low
        log_likelihood = self.signal.log_likelihood(latent.T, sites, self.profile, width.T).T
        empty = (cell == 0) | (cell >= sizes - 1) | (width <= 0) | (log_likelihood == -math.inf)
        peak = log_likelihood.masked_fill_(empty, -math.inf).amax(1, keepdim=True)
        scaled = (log_likelihood - peak).clamp_(min=_LOG_LIKELIHOOD_FLOOR).exp_().mul_(width / self.spacing)
        rows = scaled.masked_fill_(empty, 0)
        return [row[:size] for row, size in zip(rows, self.size_list[sites], strict=True)], float(peak.sum())

    def forward(self, message: Tensor, start: int) -> _Chunk:
        """Carry the message at site `start` over the next chunk of steps."""
        into = slice(start + 1, start + _CHUNK + 1)
        likelihoods, log_evidence = self.likelihoods(into)
        kernels = make_kernels(self.transition, self.steps[start : start + _CHUNK], self.spacing, self.sizes[into])
        messages, totals = [message], []
        for step, (kernel, likelihood) in enumerate(zip(kernels, likelihoods, strict=True), start):
            left = self.first_cells[step] - self.first_cells[step + 1] + kernel.longest
            padded = pad(self.switch[step] @ message, (left, kernel.width - left - self.size_list[step]))
            shifted = padded.view(-1).unfold(0, self.size_list[step + 1], 1).index_select(0, kernel.taps)
            message = (kernel.weights @ shifted).mul_(likelihood)
            totals.append(message.sum())
            messages.append(message.div_(totals[-1]).clamp_(min=_MESSAGE_FLOOR))
        return _Chunk(messages, kernels, log_evidence + float(torch.stack(totals).log().sum()))

    def backward(
        self, chunk: _Chunk, start: int, paths: Tensor, regime: Tensor, continuous: bool, generator: torch.Generator
    ) -> Tensor:
        """Fill the chunk's rows of `paths` [N, L, 1] from the `regime` [L] of its last step. Returns the earlier."""
        chances = uniform(generator, len(chunk.kernels), 3, paths.shape[1], 1)
        for local in reversed(range(len(chunk.kernels))):
            step, kernel, message = start + local, chunk.kernels[local], chunk.messages[local]
            jitter, for_increment, for_regime = chances[local]
            if continuous:
                strata = kernel.strata.index_select(0, regime)
                count = strata.shape[1] // 2
                lower_edges, mass, log_width = strata.split_with_sizes([count, count, 1], 1)
                candidates = torch.addcmul(paths[step + 1], lower_edges, (jitter * log_width).exp_(), value=-1)
            else:
                mass, candidates = kernel.weights.index_select(0, regime), paths[step + 1] - kernel.offsets
            size, switch = self.size_list[step], self.switch[step]
            cells = (candidates + (0.5 - self.first_cells[step])).long().clamp_(0, size - 1)
            guide = (switch @ message).take(cells.add(regime[:, None], alpha=size))
            chosen = choose(guide.mul_(mass), for_increment)
            torch.gather(candidates, 1, chosen, out=paths[step])
            if self.transition.regimes > 1:
                here = message.index_select(1, cells.gather(1, chosen).view(-1)).T
                regime = choose(switch.index_select(0, regime).mul_(here), for_regime).view(-1)
        return regime


@torch.inference_mode()
def lattice_smoother(
    signal: Signal,
    profile: Profile,
    window: Tensor,
    spacing: float,
    draws: int,
    generator: torch.Generator,
    continuous: bool = True,
) -> tuple[Tensor, float]:
    """Draw paths [draws, N] from the posterior within `window` [2, N], and estimate the log evidence.

    The window must have been tightened. With `continuous` off the paths stay on the lattice; use that to find
    windows when the cells are longer than the steps. Paths may overstep a hard limit by part of a cell.
    """
    lattice = _Lattice(signal, profile, window, spacing, float(uniform(generator)))
    (likelihood,), log_evidence = lattice.likelihoods(slice(0, 1))
    low, high = signal.bounds or profile.bounds
    log_evidence += float((likelihood.sum() * spacing / (high - low)).log())
    message = pad((likelihood / likelihood.sum())[None], (0, 0, 0, signal.transition.regimes - 1))
    message.clamp_(min=_MESSAGE_FLOOR)

    trail: list[tuple[int, Tensor, _Chunk | None]] = []
    stored = 0
    for start in range(0, len(lattice.steps), _CHUNK):
        chunk = lattice.forward(message, start)
        stored += sum(kept.numel() for kept in chunk.messages)
        trail.append((start, message, chunk if stored <= _STORED else None))
        message, log_evidence = chunk.messages[-1], log_evidence + chunk.log_evidence

    paths = window.new_empty(window.shape[1], draws, 1)
    if not math.isfinite(log_evidence):
        return paths[..., 0].T, -math.inf
    cumulative = message.flatten().cumsum(0)
    state = torch.searchsorted(cumulative, uniform(generator, draws) * cumulative[-1])
    regime, cell = state // message.shape[1], state % message.shape[1]
    paths[-1, :, 0] = cell + lattice.first[-1] + (uniform(generator, draws) - 0.5) * continuous
    while trail:
        start, message, kept_chunk = trail.pop()
        chunk = kept_chunk or lattice.forward(message, start)
        regime = lattice.backward(chunk, start, paths, regime, continuous, generator)
    return paths[..., 0].mul_(spacing).add_(lattice.origin).T, log_evidence
