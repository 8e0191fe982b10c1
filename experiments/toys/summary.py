"""A fit as plain arrays, in the units of the first signal's values."""

from dataclasses import dataclass

import numpy as np
import torch

import sagpr
from experiments.toys.problems import Array, Signals


@dataclass(frozen=True)
class Track:
    """One aligned signal, with an entry for each observation, sorted by position.

    Attributes:
        positions: [M].
        values: [M], as given.
        levelled: [M]: the values in the first signal's units.
        draws: [L, M]: draws of the latent values.
        lower: [M]: their 2.5% quantile.
        median: [M].
        upper: [M]: their 97.5% quantile.
        outlier: [M]: the posterior probability of being an outlier.
        shift: A value is `scale` times the profile, plus this.
        scale: See `shift`.
    """

    positions: Array
    values: Array
    levelled: Array
    draws: Array
    lower: Array
    median: Array
    upper: Array
    outlier: Array
    shift: float
    scale: float


@dataclass(frozen=True)
class Summary:
    """The aligned signals by name, and the profile's `mean` and `sigma` at the `latent` values that they cover."""

    tracks: dict[str, Track]
    latent: Array
    mean: Array
    sigma: Array

    @property
    def first(self) -> Track:
        """The signal that sets the units."""
        return next(iter(self.tracks.values()))


def _units(emission: sagpr.Emission) -> tuple[float, float]:
    return (emission.shift.item(), emission.scale.item()) if isinstance(emission, sagpr.StudentEmission) else (0.0, 1.0)


@torch.no_grad()
def summarise(fit: sagpr.Fit, signals: Signals, settings: sagpr.ProfileSettings) -> Summary:
    """Summarise the fit of these signals, which must be sorted by position and then by value."""
    offset, factor = _units(next(iter(fit.alignments.values())).signal.emission)
    tracks = {}
    for name, alignment in fit.alignments.items():
        emission = alignment.signal.emission
        sites = alignment.signal.sites(emission)
        draws = alignment.draws[:, sites]
        mean, variance = fit.profile.moments(draws)
        residuals = (emission.standardised() - mean) / variance.sqrt()
        if isinstance(emission, sagpr.StudentEmission):
            residuals = emission.residuals(draws, fit.profile)
        outlier = sagpr.outlier_probability(residuals, settings.outlier_prior, settings.outlier_offset).mean(0)
        quantiles = alignment.quantile([0.025, 0.5, 0.975])[:, sites]
        columns = emission.standardised() * factor + offset, draws, *quantiles, outlier
        shift, scale = _units(emission)
        levelled, paths, lower, median, upper, chance = (column.cpu().numpy() for column in columns)
        units = shift - scale * offset / factor, scale / factor
        tracks[name] = Track(*signals[name], levelled, paths, lower, median, upper, chance, *units)
    low, high = min(t.median.min() for t in tracks.values()), max(t.median.max() for t in tracks.values())
    latent = np.linspace(low, high, max(1001, *(2 * len(track.median) for track in tracks.values())))
    mean, variance = fit.profile.moments(draws.new_tensor(latent))
    return Summary(tracks, latent, mean.cpu().numpy() * factor + offset, variance.sqrt().cpu().numpy() * factor)
