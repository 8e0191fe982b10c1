"""A quick stand-in for a GP profile: the mean of the signals, each read between its observations."""

import dataclasses
import math
from collections.abc import Sequence

import numpy as np
import scipy.ndimage
import torch
from torch import Tensor

from sagpr.auto.emission import PlainEmission
from sagpr.auto.pattern import Pattern
from sagpr.auto.start import Start
from sagpr.auto.transform import Transform
from sagpr.numerics.tensors import as_float64
from sagpr.profiles.noise import NoiseRegression
from sagpr.profiles.observations import Observations

_CELLS_PER_STEP, _MOST_CELLS = 4, 200_000
# A signal says little inside a gap of more than this many of its mean steps.
_LONG_GAP = 5.0
# The noise is taken from at least this many neighbouring observations, and from two of each signal.
_NEIGHBOURS = 20


def neighbours(signals: int) -> int:
    """How many observations the noise at a latent value is taken from."""
    return max(_NEIGHBOURS, 2 * signals)


def grid_for(starts: Sequence[Start], bounds: tuple[float, float]) -> Tensor:
    """An even grid that resolves every signal."""
    cells = math.ceil(_CELLS_PER_STEP * (bounds[1] - bounds[0]) / min(start.step for start in starts))
    return as_float64(np.linspace(*bounds, min(cells, _MOST_CELLS) + 1))


class Barycentre:
    """One channel of all the signals, on a grid. Signals are put in one at a time, and each can be left out.

    Args:
        pattern: Gives the grid, the transform, and the law of the residuals.
        everywhere: Whether a signal's end values hold beyond its ends.
    """

    def __init__(self, pattern: Pattern, everywhere: bool) -> None:
        self.pattern, self.everywhere = pattern, everywhere
        self.seen: dict[str, Observations] = {}
        self._sums: dict[str, Tensor] = {}
        self._total = pattern.grid.new_zeros(2, len(pattern.grid))

    @classmethod
    def flat(cls, grid: Tensor, transform: Transform, floor: float, everywhere: bool) -> "Barycentre":
        """One that knows nothing yet."""
        return cls(Pattern(grid, torch.zeros_like(grid), torch.ones_like(grid), transform, floor), everywhere)

    def put(self, name: str, channel: PlainEmission, latent: Tensor) -> None:
        """Add a signal at draws `latent` [L, M], in place of what was there under its name."""
        seen = self.seen[name] = self.pattern.transformed(channel.for_profile(latent))
        grid, draws, values = (each.cpu().numpy() for each in (self.pattern.grid, latent, seen.values))
        say = (seen.weights / (1 + seen.errors.square() / self.pattern.variance.median())).cpu().numpy()
        level = np.mean([np.interp(grid, draw, say * values) / np.interp(grid, draw, say) for draw in draws], 0)
        path, beyond = draws.mean(0), None if self.everywhere else 0.0
        gaps = np.diff(path)[np.searchsorted(path, grid).clip(1, len(path) - 1) - 1]
        share = np.interp(grid, path, say, beyond, beyond) / np.maximum(gaps / np.diff(path).mean() / _LONG_GAP, 1) ** 2
        sums = as_float64([share * level, share]).to(latent.device)
        self._total = self._total + sums - self._sums.get(name, 0.0)
        self._sums[name] = sums

    def _level(self, sums: Tensor) -> tuple[Tensor, Tensor]:
        """The mean, held at its nearest value where there is none, and where there is one."""
        covered = sums[1] > 1e-9
        _, (nearest,) = scipy.ndimage.distance_transform_edt(~covered.cpu().numpy(), return_indices=True)
        return (sums[0] / sums[1].clamp(min=1e-9))[nearest.tolist()], covered

    def _as(self, sums: Tensor) -> Pattern:
        level, self.pattern.covered = self._level(sums)
        self.pattern.set(level, self.pattern.variance)
        return self.pattern

    def whole(self) -> Pattern:
        """The pattern, set to the mean of all the signals."""
        return self._as(self._total)

    def without(self, name: str) -> Pattern:
        """The pattern, set to the mean of the others."""
        return self._as(self._total - self._sums[name])

    def only(self, name: str) -> Pattern:
        """The pattern, set to one signal."""
        return self._as(self._sums[name])

    def distances(self) -> dict[str, float]:
        """Each signal's mean squared distance from the mean."""
        mean = self._level(self._total)[0]
        return {name: float((self._level(sums)[0] - mean).square().mean()) for name, sums in self._sums.items()}

    def learn(self, local: bool, linked: bool) -> None:
        """Fit the law of each signal's residuals about the others: varying if `local`, and correlated if `linked`."""
        parts = []
        for name, seen in self.seen.items():
            pattern = self.without(name)
            level, covered = pattern.read(seen.latent, pattern.level, pattern.covered + 0.0)
            weights = seen.weights * (covered > 0.5).all(0)
            gaps = seen.gaps.masked_fill(weights.roll(1) == 0, math.inf)
            parts.append((dataclasses.replace(seen, weights=weights, gaps=gaps), seen.values - level))
        joined = Observations.joined([part for part, _ in parts])
        residuals = dataclasses.replace(joined, values=torch.cat([values for _, values in parts], 1))
        if not (inside := joined.weights > 0).any():
            return
        pattern, typical = self.pattern, joined.latent.mean(0)[inside] if local else None
        smoother = NoiseRegression(pattern.grid, typical, neighbours(len(parts)))
        squares = (residuals.values.square() - joined.errors.square()).clamp(min=0)
        pooled = smoother.bins(joined.latent), squares, (joined.weights / joined.weights.mean()).expand_as(squares)
        pattern.variance = smoother(*(part.reshape(1, -1) for part in pooled))[0].clamp(min=pattern.floor**2)
        if not linked or pattern.correlation[0].isinf():
            pattern.spread = pattern.variance
        if linked:
            pattern.learn(residuals, smoother)
