"""Metropolis-Hastings: refine each smoothed path, as a chain of its own, under the exact continuous posterior.

A move proposes values for every second or third position (`sites`), with log Hastings ratios. `_run` accepts them.
"""

import itertools
from collections.abc import Callable, Sequence

import torch
from torch import Tensor
from torch.nn.functional import pad

from sagpr.numerics.tensors import uniform
from sagpr.profiles.base import Profile
from sagpr.signal import Signal

Move = Callable[[Tensor, slice, Tensor, torch.Generator], tuple[Tensor, Tensor]]
# Stands in for log 0, so that an impossible start can be compared with its candidates and left.
IMPOSSIBLE = -1e9
_BLOCK = 60_000


def random_walk(paths: Tensor, sites: slice, scales: Tensor, generator: torch.Generator) -> tuple[Tensor, Tensor]:
    """A symmetric proposal, 3 `scales` u³ away for u ~ U(-1, 1), and log Hastings ratios of 0. Most steps are short."""
    current = paths[:, sites]
    symmetric = uniform(generator, *current.shape).mul_(2).sub_(1)
    return current + 3 * scales[sites] * symmetric**3, torch.zeros_like(current)


def between_neighbours(
    paths: Tensor, sites: slice, scales: Tensor, generator: torch.Generator
) -> tuple[Tensor, Tensor]:
    """The paper's proposal: uniform between the two neighbours, and at either end normal with σ = the end step / 8."""
    padded = torch.cat([paths[:, :1], paths, paths[:, -1:]], 1)
    current, left, right = paths[:, sites], padded[:, :-2][:, sites], padded[:, 2:][:, sites]
    chance = uniform(generator, *current.shape)
    candidate = torch.lerp(left, right, chance)
    # A value that is not between its neighbours could not be proposed back.
    log_hastings = torch.zeros_like(current).masked_fill_((current - left) * (right - current) < 0, -torch.inf)
    indices = range(paths.shape[1])[sites]
    for column, end, neighbour in ((0, 0, right), (-1, paths.shape[1] - 1, left)):
        if indices[column] == end:
            there, noise = (current - neighbour)[:, column].abs() / 8, torch.special.ndtri(chance[:, column])
            candidate[:, column] = current[:, column] + there * noise
            back = (candidate - neighbour)[:, column].abs() / 8
            log_hastings[:, column] = (there / back).log() + noise**2 * (1 - (there / back) ** 2) / 2
    return candidate, log_hastings


@torch.inference_mode()
def metropolis_hastings(
    signal: Signal,
    profile: Profile,
    paths: Tensor,
    sweeps: int,
    generator: torch.Generator,
    moves: Sequence[Move] = (between_neighbours, random_walk),
) -> tuple[Tensor, float]:
    """The `paths` [L, N] after `sweeps` sweeps that take the moves in turn, and the share of moves accepted."""
    scales = paths.std(0)
    if len(scales) > 1:
        scales = torch.minimum(scales.clamp(min=1e-3 * float(scales.mean())), _local_spread(paths))
    log_switch = signal.transition.log_switch(signal.steps)
    plan = list(itertools.islice(itertools.cycle(moves), sweeps))
    # Blocks that fit in the processor's cache run about twice as fast.
    size = max(8, _BLOCK // len(scales))
    blocks = [block.clone(memory_format=torch.contiguous_format) for block in paths.split(size)]
    accepted = sum(_run(signal, profile, block, plan, scales, log_switch, generator) for block in blocks if plan)
    return torch.cat(blocks), accepted / max(1, sweeps * paths.numel())


def _local_spread(paths: Tensor) -> Tensor:
    """[N]: the lesser standard deviation of the two increments beside each position."""
    spread = pad(paths.diff().std(0), (1, 1), value=torch.inf)
    return torch.minimum(spread[:-1], spread[1:])


def _run(
    signal: Signal,
    profile: Profile,
    paths: Tensor,
    plan: Sequence[Move],
    scales: Tensor,
    log_switch: Tensor,
    generator: torch.Generator,
) -> int:
    """Sweep over `paths` in place, and count the moves accepted."""
    steps, count = signal.steps, paths.shape[1]
    low, high = signal.limits(profile)
    # A value touches two steps, and through their regimes a third, so only every third one can move at once.
    colours = 2 if signal.transition.regimes == 1 else 3

    def prior_terms(state: Tensor) -> Tensor:
        """[L, N + 3]: the log prior of each step. Step n is column n + 1, so position n owns those from n on."""
        terms = signal.transition.log_terms(state, steps, log_switch) if len(steps) else state[:, :0]
        return pad(terms.clamp(min=IMPOSSIBLE), (1, 3))

    def likelihood(latent: Tensor, sites: slice) -> Tensor:
        inside = latent.clamp(low[sites], high[sites])
        log_likelihood = signal.log_likelihood(inside, sites, profile)
        return log_likelihood.masked_fill_(inside != latent, IMPOSSIBLE).clamp_(min=IMPOSSIBLE)

    terms, fit, accepted = prior_terms(paths), likelihood(paths, slice(None)), 0
    for move, colour in itertools.product(plan, range(min(colours, count))):
        sites = slice(colour, None, colours)
        candidate, log_ratio = move(paths, sites, scales, generator)
        proposal = paths.clone()
        proposal[:, sites] = candidate.nan_to_num_()
        new_terms, new_fit = prior_terms(proposal), likelihood(candidate, sites)
        owned = [slice(colour + offset, count + offset, colours) for offset in range(colours)]
        log_ratio += new_fit - fit[:, sites]
        for columns in owned:
            log_ratio += new_terms[:, columns] - terms[:, columns]
        accept = uniform(generator, *candidate.shape).log_() < log_ratio
        paths[:, sites] = torch.where(accept, candidate, paths[:, sites])
        fit[:, sites] = torch.where(accept, new_fit, fit[:, sites])
        for columns in owned:
            terms[:, columns] = torch.where(accept, new_terms[:, columns], terms[:, columns])
        accepted += int(accept.sum())
    return accepted
