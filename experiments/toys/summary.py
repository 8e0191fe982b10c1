"""The aligned signals and profile of an SA-GPR fit as NumPy arrays, in the units of the first signal's values."""

from dataclasses import dataclass

import numpy as np
import torch

import sagpr
from experiments.toys.problems import Array, Signals


@dataclass(frozen=True)
class AlignedSignal:
    """One aligned signal, with an entry for each observation, sorted by position.

    Attributes:
        positions: [M]: the positions, as given.
        values: [M]: the values, as given.
        rescaled: [M]: the values in the first signal's units.
        draws: [L, M]: draws of the latent values.
        lower: [M]: their 2.5% quantile.
        median: [M]: their median.
        upper: [M]: their 97.5% quantile.
        outlier: [M]: the posterior probability of being an outlier.
        shift: The offset in: value = `scale` × profile + `shift`.
        scale: The factor in that equation.
    """

    positions: Array
    values: Array
    rescaled: Array
    draws: Array
    lower: Array
    median: Array
    upper: Array
    outlier: Array
    shift: float
    scale: float


@dataclass(frozen=True)
class FitSummary:
    """The aligned signals by name, and the profile's `mean` and `sigma` at the `latent` values that they cover."""

    signals: dict[str, AlignedSignal]
    latent: Array
    mean: Array
    sigma: Array

    @property
    def first(self) -> AlignedSignal:
        """The first signal, whose units the profile and the other signals are put in."""
        return next(iter(self.signals.values()))


def _residuals_and_units(
    emission: sagpr.Emission, draws: torch.Tensor, profile: sagpr.Profile
) -> tuple[torch.Tensor, float, float]:
    """A signal's standardised residuals [L, M], shift and scale. A user's own emission need not define those."""
    if isinstance(emission, sagpr.StudentEmission):
        return emission.residuals(draws, profile), emission.shift.item(), emission.scale.item()
    mean, variance = profile.moments(draws)
    return (emission.standardised() - mean) / variance.sqrt(), 0.0, 1.0


@torch.no_grad()
def summarise(fit: sagpr.Fit, signals: Signals, settings: sagpr.ProfileSettings) -> FitSummary:
    """Convert a fit into NumPy arrays in the first signal's units. `signals` must be sorted by position and value."""
    aligned: dict[str, AlignedSignal] = {}
    for name, alignment in fit.alignments.items():
        emission = alignment.signal.emission
        sites = alignment.signal.sites(emission)
        draws = alignment.draws[:, sites]
        residuals, shift, scale = _residuals_and_units(emission, draws, fit.profile)
        if not aligned:
            offset, factor = shift, scale
        outlier = sagpr.outlier_probability(residuals, settings.outlier_prior, settings.outlier_offset).mean(0)
        quantiles = alignment.quantile([0.025, 0.5, 0.975])[:, sites]
        columns = emission.standardised() * factor + offset, draws, *quantiles, outlier
        rescaled, paths, lower, median, upper, chance = (column.cpu().numpy() for column in columns)
        units = shift - scale * offset / factor, scale / factor
        aligned[name] = AlignedSignal(*signals[name], rescaled, paths, lower, median, upper, chance, *units)
    medians = [each.median for each in aligned.values()]
    latent = np.linspace(min(map(np.min, medians)), max(map(np.max, medians)), max(1001, 2 * max(map(len, medians))))
    mean, variance = fit.profile.moments(draws.new_tensor(latent))
    return FitSummary(aligned, latent, mean.cpu().numpy() * factor + offset, variance.sqrt().cpu().numpy() * factor)
