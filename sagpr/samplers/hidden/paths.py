"""From cells to continuous paths."""

import numpy as np
import torch
from torch import Tensor

from sagpr.profiles.base import Profile
from sagpr.samplers.hidden.layout import Layout
from sagpr.signal import Signal
from sagpr.tensors import uniform


def continuous(layout: Layout, cells: Tensor, rates: Tensor, generator: torch.Generator) -> Tensor:
    """Increasing paths [L, n] through `cells` [n, L], straight wherever the state in `rates` [n, L] is held."""
    spacing, cells = layout.spacing, cells.T.contiguous()
    low, high = (((cells + side) * spacing + layout.origin).clamp_(*layout.limits) for side in (0, 1))
    low, high = low.cummax(1).values, high.flip(1).cummin(1).values.flip(1)
    # Once both edges increase, sorting leaves each value within its own cell. NumPy's sort is many times faster.
    values = torch.lerp(low, high, uniform(generator, *cells.shape))
    values = torch.from_numpy(np.sort(values.cpu().numpy(), axis=1)).to(values.device)

    coarser = layout.power.diff()
    bend = layout.pinned.repeat(len(cells), 1)
    bend[:, :-1] |= (rates.diff(dim=0) != 0).T | (coarser > 0)
    bend[:, 1:] |= coarser < 0
    index = torch.arange(len(spacing), device=cells.device)
    before = (index * bend).cummax(1).values
    after = index[-1] - (index * bend.flip(1)).cummax(1).values.flip(1)
    start = layout.at.take(before)
    share = (layout.at - start).div_((layout.at.take(after) - start).clamp_(min=1e-300))
    return torch.lerp(values.gather(1, before), values.gather(1, after), share)


def at_positions(layout: Layout, values: Tensor, positions: Tensor) -> Tensor:
    """`values` [..., n] at the nodes, read linearly at the `positions`."""
    if len(layout.at) == 1:
        return values
    left = torch.searchsorted(layout.at, positions, right=True).sub_(1).clamp_(0, len(layout.at) - 2)
    return torch.lerp(values[..., left], values[..., left + 1], (positions - layout.at[left]) / layout.at.diff()[left])


def slide(
    signal: Signal, profile: Profile, paths: Tensor, reach: float, sweeps: int, generator: torch.Generator
) -> tuple[Tensor, float]:
    """Metropolis-Hastings under the exact likelihood: move each whole path by up to `reach`, which keeps its prior.

    Returns the paths [L, N] and the share of moves accepted. The unknowns must hold each path's own values.
    """
    if not sweeps:
        return paths, 0.0
    low, high = signal.limits(profile)

    def log_likelihood(latent: Tensor) -> Tensor:
        total = latent.new_zeros(len(latent))
        for channel in signal.emission.channels():
            total += channel.log_prob(channel.values, latent[:, signal.sites(channel)], profile) @ channel.weights
        return total.masked_fill_(((latent < low) | (latent > high)).any(1), -torch.inf)

    fit, accepted = log_likelihood(paths), 0
    for _ in range(sweeps):
        proposal = paths + reach * (2 * uniform(generator, len(paths), 1) - 1)
        new_fit = log_likelihood(proposal)
        accept = uniform(generator, len(paths)).log() < new_fit - fit
        paths, fit = torch.where(accept[:, None], proposal, paths), torch.where(accept, new_fit, fit)
        accepted += int(accept.sum())
    return paths, accepted / (sweeps * len(paths))
