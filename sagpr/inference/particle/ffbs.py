"""One pass of the paper's particle smoother: forward filtering and backward sampling (FFBS), in O(N P²)."""

import math

import torch
from torch import Tensor

from sagpr.numerics.tensors import categorical, uniform
from sagpr.profiles.base import Profile
from sagpr.signal import Signal

# This share of the proposal is uniform over the window, so that a path which earlier draws missed can be found.
_DEFENSIVE = 0.2


def stratified(generator: torch.Generator, count: int, positions: int) -> Tensor:
    """[count, positions]: a uniform draw from each of `count` equal parts of [0, 1)."""
    return (torch.arange(count, device=generator.device)[:, None] + uniform(generator, count, positions)) / count


def propose(window: Tensor, guide: Tensor | None, particles: int, generator: torch.Generator) -> tuple[Tensor, Tensor]:
    """Draw particles [P, N] from the proposal, and give its normalised log density at each.

    The density is the paper's mixture of boxes around earlier paths `guide` [L, N], mixed with a uniform one over
    `window`, or that alone if there is no guide.
    """
    low, width = window[0], window[1] - window[0]
    flat = particles if guide is None else max(1, round(_DEFENSIVE * particles))
    points = low + width * stratified(generator, flat, len(low))
    if guide is None:
        return points, -width.log().expand_as(points)
    reach = torch.maximum(guide.std(0), width / flat)
    centres = guide.T.contiguous().sort().values
    # Each position picks its boxes afresh. The weights hold only if the positions' particles are independent: a path
    # that was picked too often at every position would gain that factor at every step.
    picks = (stratified(generator, particles - flat, len(low)) * len(guide)).long().clamp_(max=len(guide) - 1)
    boxes = centres.T.gather(0, picks)
    points = torch.cat([points, boxes + reach * (2 * uniform(generator, *boxes.shape) - 1)])
    below, above = (torch.searchsorted(centres, (points + side * reach).T.contiguous()).T for side in (-1, 1))
    inside = (points >= low) & (points <= window[1])
    density = len(boxes) * (above - below) / (2 * reach * len(guide)) + flat * inside / width
    return points, (density / particles).log()


@torch.inference_mode()
def sample_particles(
    signal: Signal, profile: Profile, points: Tensor, log_proposal: Tensor, draws: int, generator: torch.Generator
) -> tuple[Tensor, float]:
    """Draw paths [draws, N] through the particles `points` [P, N], and estimate the log marginal likelihood."""
    transition, steps = signal.transition, signal.steps
    low, high = signal.limits(profile)
    start, end = signal.bounds or profile.bounds
    log_importance = signal.log_likelihood(points.clamp(low, high), slice(None), profile) - log_proposal
    log_importance = (log_importance - math.log(len(points))).masked_fill_((points < low) | (points > high), -math.inf)
    log_switch = transition.log_switch(steps)

    def step_density(step: int, current: Tensor) -> tuple[Tensor, Tensor]:
        """The log density and the regime [len(current), P] of the step from each particle to each current value."""
        ends = points[None, :, step, None], current[:, None, None], steps[step : step + 1]
        return transition.log_prob(*ends)[..., 0], transition.regime(*ends)[..., 0]

    # log_weights[n] is [K, P]: the forward weight of each particle, by the regime of the step into it.
    log_weights = [points.new_full((transition.regimes, len(points)), -math.inf)]
    log_weights[0][0] = log_importance[:, 0] - math.log(end - start)
    leaving = []
    for step in range(len(steps)):
        leaving.append((log_weights[-1][:, None] + log_switch[step, :, :, None]).logsumexp(0))
        log_density, regime = step_density(step, points[:, step + 1])
        scores = log_density + leaving[-1].gather(0, regime)
        peak = scores.amax(1, keepdim=True).clamp_(min=-1e300)
        sums = scores.new_zeros(len(points), transition.regimes).scatter_add_(1, regime, (scores - peak).exp_())
        log_weights.append((sums.log_() + peak).T + log_importance[:, step + 1])

    paths = points.new_empty(draws, points.shape[1])
    log_evidence = float(log_weights[-1].logsumexp((0, 1)))
    if not math.isfinite(log_evidence):
        return paths, -math.inf

    def pick(scores: Tensor) -> Tensor:
        return categorical(scores.softmax(1), 1 - uniform(generator, draws, 1))[:, 0]

    state = pick(log_weights[-1].flatten().expand(draws, -1))
    wanted, particle = state // len(points), state % len(points)
    paths[:, -1] = points[particle, -1]
    for step in reversed(range(len(steps))):
        # Many draws pass through the same particle, and the transition need see it only once.
        visited, which = particle.unique(return_inverse=True)
        log_density, regime = (table[which] for table in step_density(step, points[visited, step + 1]))
        particle = pick((log_density + leaving[step][wanted]).masked_fill_(regime != wanted[:, None], -math.inf))
        wanted = pick((log_weights[step][:, particle] + log_switch[step][:, wanted]).T)
        paths[:, step] = points[particle, step]
    return paths, log_evidence
