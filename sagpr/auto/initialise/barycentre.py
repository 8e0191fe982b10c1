"""A quick stand-in for a GP profile: the mean of the aligned signals, each interpolated between its observations."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Self

import numpy as np
import scipy.ndimage
import torch
from torch import Tensor

from sagpr.auto.model.profile import noise_neighbours
from sagpr.auto.model.rough import RoughAlignment
from sagpr.auto.model.table import AR1Table
from sagpr.auto.model.transform import AsinhTransform
from sagpr.numerics.tensors import as_float64
from sagpr.profiles.noise import NoiseRegression
from sagpr.profiles.observations import Observations

_CELLS_PER_STEP, _MOST_CELLS = 4, 200_000
# A signal has little weight inside a gap of more than this many of its mean steps.
_LONG_GAP = 5.0


def resolving_grid(alignments: Sequence[RoughAlignment], bounds: tuple[float, float]) -> Tensor:
    """An even grid of latent values between `bounds`, with several cells to the mean step of the densest signal."""
    cells = math.ceil(_CELLS_PER_STEP * (bounds[1] - bounds[0]) / min(rough.step for rough in alignments))
    return as_float64(np.linspace(*bounds, min(cells, _MOST_CELLS) + 1))


class Barycentre(AR1Table):
    """One channel's profile as a weighted mean of signals. Running sums make it cheap to replace or leave out one.

    Args:
        grid: [G], evenly spaced.
        transform: What the values are transformed by before they are averaged.
        floor: The least σ of a transformed value.
        everywhere: Whether a signal's end values hold beyond its ends.
    """

    def __init__(self, grid: Tensor, transform: AsinhTransform, floor: float, everywhere: bool) -> None:
        super().__init__(grid, torch.zeros_like(grid), torch.ones_like(grid), transform, floor)
        self.everywhere, self.seen = everywhere, dict[str, Observations]()
        # Each is [2, G]: the weighted values, and the weights.
        self._sums, self._total = dict[str, Tensor](), grid.new_zeros(2, len(grid))

    def put(self, name: str, seen: Observations) -> None:
        """Add one signal's observations to the running sums, in place of any that were there under its `name`."""
        seen = self.seen[name] = self.transformed(seen)
        grid, draws, values = (each.cpu().numpy() for each in (self.grid, seen.latent, seen.values))
        weights = (seen.weights / (1 + seen.errors.square() / self.variance.median())).cpu().numpy()
        level = np.mean([np.interp(grid, z, weights * values) / np.interp(grid, z, weights) for z in draws], 0)
        path, beyond = draws.mean(0), None if self.everywhere else 0.0
        gaps = np.diff(path)[np.searchsorted(path, grid).clip(1, len(path) - 1) - 1] / np.diff(path).mean()
        share = np.interp(grid, path, weights, beyond, beyond) / np.maximum(gaps / _LONG_GAP, 1) ** 2
        sums = as_float64([share * level, share]).to(self.grid.device)
        self._total, self._sums[name] = self._total + sums - self._sums.get(name, 0.0), sums

    def _average(self, sums: Tensor) -> Self:
        """Set the mean to `sums[0]` / `sums[1]`: weighted values over weights. The nearest mean fills any gap."""
        weighted, weights = sums
        self.covered = weights > 1e-9
        _, (nearest,) = scipy.ndimage.distance_transform_edt(~self.covered.cpu().numpy(), return_indices=True)
        self.set((weighted / weights.clamp(min=1e-9))[nearest.tolist()], self.variance)
        return self

    def of_all(self) -> Self:
        """Set the barycentre to the mean of all the signals, and return it."""
        return self._average(self._total)

    def without(self, name: str) -> Self:
        """Set the barycentre to the leave-one-out mean, of all the signals but `name`, and return it."""
        return self._average(self._total - self._sums[name])

    def only(self, name: str) -> Self:
        """Set the barycentre to the values of the signal `name` alone, and return it."""
        return self._average(self._sums[name])

    def distances(self) -> dict[str, float]:
        """By signal name, the mean squared difference of that signal's transformed values from the mean of all."""
        mean = self.of_all().level
        return {name: float((self.only(name).level - mean).square().mean()) for name in self.seen}

    def fit_residuals(self, heteroscedastic: bool, autoregressive: bool) -> None:
        """Fit the variance of the signals' leave-one-out residuals and, if `autoregressive`, their AR(1) law."""
        parts, values = [], []
        for name, seen in self.seen.items():
            values.append(seen.values - self.without(name).level_at(seen.latent))
            weights = seen.weights * self.covers(seen.latent).all(0)
            gaps = seen.gaps.masked_fill(weights.roll(1) == 0, math.inf)
            parts.append(dataclasses.replace(seen, weights=weights, gaps=gaps))
        residuals = dataclasses.replace(Observations.joined(parts), values=torch.cat(values, 1))
        if not (inside := residuals.weights > 0).any():
            return
        typical = residuals.latent.mean(0)[inside] if heteroscedastic else None
        regression = NoiseRegression(self.grid, typical, noise_neighbours(len(parts)))
        squares = (residuals.values.square() - residuals.errors.square()).clamp(min=0)
        weights = (residuals.weights / residuals.weights.mean()).expand_as(squares)
        pooled = (part.reshape(1, -1) for part in (regression.bins(residuals.latent), squares, weights))
        self.variance = regression(*pooled)[0].clamp(min=self.floor**2)
        if not autoregressive or self.independent:
            self.ar1_variance = self.variance
        if autoregressive:
            self.fit_ar1(residuals, regression)
