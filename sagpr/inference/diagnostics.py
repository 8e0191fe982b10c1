"""Diagnostics of posterior draws: Monte Carlo error, multimodality, agreement of EM's starts, particle degeneracy."""

import math
from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import avg_pool1d

from sagpr.inference.windows import recent_summary
from sagpr.signal import Signal

# A start within this much log evidence of the best is a serious rival.
CLOSE_EVIDENCE = 3.0
_DRAWS_PER_BIN = 50
# With fewer effective particles than this, a median is off by over half a standard deviation: 1.25 σ / √5.
_FEWEST_PARTICLES = 5.0
# Sweeps of single-site moves renew a few neighbouring positions, but cannot shift this many together.
_STRETCH = 9


def _quantiles(draws: Tensor, levels: np.ndarray) -> Tensor:
    # NumPy's vectorised sort is many times faster than torch's on a processor.
    ordered = np.sort(np.ascontiguousarray(draws.cpu().numpy().T), axis=1)
    return torch.from_numpy(ordered[:, np.rint(levels.clip(0, 1) * (len(draws) - 1)).astype(int)].T)


def quantile_error(draws: Tensor, levels: Sequence[float]) -> Tensor:
    """[len(levels), N]: the Monte Carlo standard error of quantiles of independent `draws` [L, N].

    The share of draws below a true quantile is binomial, so its error is read off the neighbouring order statistics.
    """
    centre = np.array(levels)
    reach = np.sqrt(centre * (1 - centre) / len(draws))
    below, above = _quantiles(draws, np.r_[centre - reach, centre + reach]).chunk(2)
    return (above - below) / 2


def mode_separation(draws: Tensor) -> Tensor:
    """[N]: the distance between two modes of each marginal of `draws` [L, N], or 0 where there is one.

    Two modes are parted by a bin of equal mass at least four times as wide as the narrowest on either side.
    """
    bins = min(20, len(draws) // _DRAWS_PER_BIN)
    if bins < 4:
        return torch.zeros(draws.shape[1], dtype=draws.dtype, device="cpu")
    edges = _quantiles(draws, np.linspace(0, 1, bins + 1))
    widths, middles = edges.diff(dim=0), (edges[1:] + edges[:-1]) / 2
    left, right = widths.cummin(0), widths.flip(0).cummin(0)
    apart = middles.flip(0).gather(0, right.indices).flip(0) - middles.gather(0, left.indices)
    return (apart * (widths > 4 * torch.maximum(left.values, right.values.flip(0)))).amax(0)


def rival_starts(signal: Signal) -> tuple[float | None, float | None]:
    """Compare EM's independent starts with the best one: (latent distance, log evidence margin), or None if undefined.

    The distance is the greatest mean absolute difference from its mean path, among starts within `CLOSE_EVIDENCE`.
    The margin is its lead over the best start that ended more than two posterior standard deviations away.
    """
    if len(signal.start_paths) < 2:
        return None, None
    distances = (signal.start_paths - signal.start_paths[0]).abs().mean(1)
    elsewhere = distances > 2 * recent_summary(signal).std.mean()
    margin = -float(signal.start_evidence[elsewhere].max()) if elsewhere.any() else None
    return float(distances[signal.start_evidence > -CLOSE_EVIDENCE].max()), margin


def effective_particles(paths: Tensor) -> float:
    """The effective sample size of the particles behind `paths` [L, N], on the stretch where it is least.

    It is 1 / Σ w² for the smoothed weights w of a position's particles. That sum is the chance that two draws share a
    particle, so the share of pairs that do estimates it without bias. It is averaged over each stretch of positions.
    """
    ordered = paths.T.sort().values.contiguous()
    repeats = torch.arange(len(paths), device=paths.device) - torch.searchsorted(ordered, ordered)
    shared = avg_pool1d(repeats.sum(1).double()[None], min(_STRETCH, len(ordered)), stride=1)
    return math.comb(len(paths), 2) / max(1.0, float(shared.max()))


def collapsed(effective: float | None) -> bool:
    """Whether the particles' `effective` sample size is too small to trust. False if it is None: there were none."""
    return effective is not None and effective < _FEWEST_PARTICLES
