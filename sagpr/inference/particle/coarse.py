"""A coarse pass that says where to propose particles, in a window too wide for them to follow the transition.

Particles that lie farther apart than the steps vary are joined by few possible steps or none, so their paths go where
the gaps happen to allow. Here the window is cut into cells instead, and each step's mass is shared between the two
nearest, as on the lattice. That blurs the posterior but keeps its place. All it asks of a transition is `log_prob`.
"""

import math
from dataclasses import dataclass

import torch
from torch import Tensor
from torch.nn.functional import pad

from sagpr.inference.particle.ffbs import stratified
from sagpr.numerics.tensors import uniform
from sagpr.profiles.base import Profile
from sagpr.signal import Signal

# A transition is probed at this many increments of either sign, in even ratios down to this share of the latent range.
_RUNGS, _SHORTEST = 128, 1e-6
# Increments that stand for each step's law.
_NODES = 16
# Numbers in one call of the transition.
_BLOCK = 250_000
# Messages and likelihoods never reach zero, so a late observation can still bring back what earlier ones disliked.
_MESSAGE_FLOOR, _LOG_LIKELIHOOD_FLOOR = 1e-150, -300.0


@dataclass(frozen=True)
class IncrementLaws:
    """A quadrature rule for the law of each step's increment.

    Attributes:
        std: [S]: each step's standard deviation, or NaN if the probes found no possible increment.
        nodes: [Q, S]: increments of equal probability, over all the places that were probed.
        log_density: [Q, S]: the density that they stand for.
    """

    std: Tensor
    nodes: Tensor
    log_density: Tensor


def increment_laws(
    signal: Signal, profile: Profile, window: Tensor, places: int, generator: torch.Generator
) -> IncrementLaws:
    """Estimate each step's increment distribution from `log_prob`, at `places` stratified starts in the `window`."""
    start, end = signal.bounds or profile.bounds
    steps, log_ratio = signal.steps, math.log(_SHORTEST) / _RUNGS
    parts = []
    for some in steps.index.split(max(1, _BLOCK // (2 * _RUNGS * places))):
        previous = torch.lerp(window[0, some], window[1, some], stratified(generator, places, len(some)))[:, None]
        sizes = (end - start) * _SHORTEST ** stratified(generator, _RUNGS, len(some))
        increments = torch.cat([-sizes, sizes.flip(0)])
        log_width = (-log_ratio * increments.abs()).log()
        log_mass = signal.transition.log_prob(previous, previous + increments, steps[some]) + log_width
        mass = log_mass.softmax(1)
        mean = (mass * increments).sum(1, keepdim=True)
        std = (mass * (increments - mean).square()).sum(1).sqrt().nanmean(0)
        mass = mass.nanmean(0)
        levels = stratified(generator, _NODES, len(some))
        picks = torch.searchsorted(mass.cumsum(0).T.contiguous(), levels.T.contiguous()).T.clamp(max=len(mass) - 1)
        parts.append((std, increments.gather(0, picks), (mass.log() - log_width).gather(0, picks)))
    return IncrementLaws(*(torch.cat(part, -1) for part in zip(*parts, strict=True)))


def _moves(signal: Signal, laws: IncrementLaws, centres: Tensor, some: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """The sparse transition matrices of `some` steps, between cells with these `centres` [C, N].

    Each entry is a source and a target among the K × (C + 2) states, and a probability given the regime. Those are
    [len(some), 2 C Q] each. The cell at either end stands for all outside the window.
    """
    transition, steps, cells = signal.transition, signal.steps[some], len(centres)
    previous = centres[:, None, some]
    current = previous + laws.nodes[:, some]
    regime = transition.regime(previous, current, steps)
    mass = (transition.log_prob(previous, current, steps) - laws.log_density[:, some]).softmax(1).nan_to_num_()
    totals = mass.new_zeros(cells, transition.regimes, len(some)).scatter_add_(1, regime, mass)
    mass /= totals.clamp_(min=1e-300).gather(1, regime)
    first, second = centres[:2, some + 1]
    place = ((current - first) / (second - first) + 1).clamp_(0, cells + 1)
    left = place.long().clamp_(max=cells)
    upper, regime = mass * (place - left), regime * (cells + 2)
    source, target = regime + torch.arange(1, cells + 1, device=some.device)[:, None, None], regime + left

    def both(lower: Tensor, upper: Tensor) -> Tensor:
        return torch.cat([lower.flatten(0, 1).T, upper.flatten(0, 1).T], 1)

    return both(source, source), both(target, target + 1), both(mass - upper, upper)


@torch.inference_mode()
def cell_marginals(
    signal: Signal,
    profile: Profile,
    laws: IncrementLaws,
    window: Tensor,
    cells: int,
    count: int,
    generator: torch.Generator,
) -> Tensor | None:
    """[count, N]: draws from each position's smoothed marginal, by the forward-backward algorithm on coarse cells.

    The rows are not paths. None if some position has no possible cell.
    """
    width = (window[1] - window[0]) / cells
    centres = window[0] + width * (torch.arange(cells, device=width.device)[:, None] + 0.5)
    log_likelihood = signal.log_likelihood(centres, slice(None), profile, width.expand_as(centres)).T
    peak = log_likelihood.amax(1, keepdim=True)
    if not peak.isfinite().all():
        return None
    likelihood = pad((log_likelihood - peak).clamp_(min=_LOG_LIKELIHOOD_FLOOR).exp_(), (1, 1))
    switch, steps = signal.transition.log_switch(signal.steps).exp(), signal.steps.index
    blocks = steps.split(max(1, _BLOCK // (cells * _NODES)))

    def carry(message: Tensor, source: Tensor, target: Tensor, mass: Tensor) -> Tensor:
        moved = torch.zeros_like(message).view(-1).scatter_add_(0, target, message.take(source).mul_(mass))
        return moved.div_(moved.amax().clamp_(min=1e-300)).clamp_(min=_MESSAGE_FLOOR).view_as(message)

    # Both messages are [K, C + 2], by the regime of the step into the position.
    forward = [pad(likelihood[:1], (0, 0, 0, signal.transition.regimes - 1))]
    for some in blocks:
        moves = _moves(signal, laws, centres, some)
        for step, source, target, mass in zip(some.tolist(), *moves, strict=True):
            forward.append(carry(switch[step].T @ forward[-1], source, target, mass) * likelihood[step + 1])
    backward, marginals = torch.ones_like(forward[-1]), [forward[-1].sum(0)]
    for some in reversed(blocks):
        moves = moves if some is blocks[-1] else _moves(signal, laws, centres, some)
        for step, source, target, mass in reversed(list(zip(some.tolist(), *moves, strict=True))):
            backward = switch[step] @ carry(backward * likelihood[step + 1], target, source, mass)
            marginals.append((forward[step] * backward).sum(0))

    cumulative = torch.stack(marginals[::-1])[:, 1:-1].cumsum(1)
    if not (cumulative[:, -1] > 0).all():
        return None
    levels = stratified(generator, count, len(width)).T * cumulative[:, -1:]
    chosen = torch.searchsorted(cumulative, levels.contiguous()).T
    return window[0] + width * (chosen + uniform(generator, *chosen.shape))
