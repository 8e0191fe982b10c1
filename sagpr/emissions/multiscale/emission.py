"""The likelihood of observations that are coherent with a profile only in some frequency bands.

Both are band-pass filtered by differences of Gaussians, and each band has a coherence of its own. A drifting offset is
a low coherence in the slow bands, and a smoothed record has none in the fast ones. Each band is tempered to its
effective degrees of freedom, so that autocorrelated errors count once. `sagpr.inference.matching` learns all of that.
"""

import math
from collections.abc import Callable
from typing import Self

import torch
from torch import Tensor

from sagpr.emissions.base import Emission
from sagpr.emissions.multiscale.filters import effective_sample_size, masked_smooths, sample_smoothers, student_scale
from sagpr.emissions.multiscale.monotone import MonotoneTransform
from sagpr.emissions.multiscale.ratio import STUDENT_DOF, BandModels, look_up
from sagpr.numerics.interpolation import interpolate
from sagpr.numerics.tensors import Values, as_float64
from sagpr.profiles.base import Profile
from sagpr.unknown import Unknown

# Each smooth is this many times as wide as the next. Closer ones would make bands that repeat each other.
_RATIO = 3.0
# The narrowest is this share of the distance between values, and the widest at most this share of their span.
_FINEST, _WIDEST = 0.5, 0.25
# A band's unexplained share of variance has a prior with this mean, which is worth this many degrees of freedom.
_PRIOR_SHARE, _PRIOR_DOF = 0.5, 1.5
# A band of white noise has this many independent values for each degree of freedom that its smooths take out. That
# is the prior of a band's own ratio, and is worth this many degrees of freedom.
_WHITE_RATIO, _WHITE_DOF = 1.4, 5.0
# Errors that were fitted look whiter than they are, so a band's own ratio may pass that by only a fifth.
_MOST_RATIO = 1.7
# A cell this many times as wide as a band's smooth keeps nearly all of that band.
_CELL = 2.0
# A count of bands that fewer of the draws had is not tried again.
_RARE = 0.02
_PRIOR_COHERENCE, _MOST_COHERENCE, MOST_KNOTS, _LEARNING_DRAWS = 0.5, 0.98, 20_000, 32


class MultiscaleEmission(Emission):
    """A tempered Student-t likelihood in each frequency band b: T(y_b; ρ_b μ_b(z), sqrt(1 - ρ_b²)) to the power `dof`.

    y_b and μ_b are the observations and the profile, band-pass filtered and standardised, and ρ_b is their coherence.
    The likelihood is divided by that at ρ = 0. So where the profile has no data the observations say nothing, and the
    evidence is a Bayes factor against no relation at all. Call `choose_bands` before the first alignment.

    Args:
        positions: [M], increasing. The cost grows with M², so average a dense record down to some hundreds.
        values: [M], in any units.
        known: [K, 2]: the ranges of the latent axis where the profile has data.
        spacing: The latent distance between the profile's own data.

    Attributes:
        values: [M, 2B]: `bands` and then `dof`. The slowest band is first.
        widths: [B]: the σ of the Gaussian filter at each band's fast edge.
        reference_path: [M]: the latent values at which the observations were filtered.
        ends: [2, L]: sorted draws of the first and of the last observation's latent value.
        tables: [V, G, B + 1]: on `grid`, the bands of the profile and V - 1 scrambled copies, then 1 where it has data.
        coherence: [R, B]: R candidate sets of coherences. They are negative if the values fall as the profile rises.
        choice: Which table, set of coherences and count of slowest bands are used: (table × R + set) × (B + 1) + count.
    """

    known: Tensor
    reference_path: Tensor
    ends: Tensor
    widths: Tensor
    grid: Tensor
    tables: Tensor
    coherence: Tensor

    def __init__(self, positions: Values, values: Values, known: Values, spacing: float) -> None:
        super().__init__(positions, values)
        self.transform, self.spacing, self.choice = MonotoneTransform(self.values), spacing, Unknown([0.0])
        self.register_buffer("known", as_float64(known).reshape(-1, 2))
        for state in ("reference_path", "ends", "widths", "grid", "tables", "coherence"):
            self.register_buffer(state, self.positions.new_empty(0))

    def choose_bands(self, latent: Tensor, profile: Profile) -> None:
        """Choose the bands' widths, and filter the values and the profile, given initial draws `latent` [L, M]."""
        self._set_reference(latent)
        span = float(self.reference_path[-1] - self.reference_path[0])
        finest = _FINEST * max(span / len(self.reference_path), self.spacing)
        count = max(1, math.ceil(math.log(_WIDEST * span / finest, _RATIO)))
        self.widths = finest * _RATIO ** torch.arange(count - 1, -1, -1).to(latent)
        self.tabulate(profile)
        observed, dof = self._split(*self._smoothers())
        self._set_dof(observed, dof, self.profile_bands(latent[:_LEARNING_DRAWS])[0], 0.0)

    def restart(self, latent: Tensor, profile: Profile) -> None:
        """Choose the bands for draws `latent` [L, M], and give them all a middling coherence of the present sign."""
        sign = self.posterior_bands()[0][0].sign() if len(self.coherence) else 1.0
        self.choose_bands(latent, profile)
        self.set_candidates(sign * torch.full_like(self.widths, _PRIOR_COHERENCE)[None], [len(self.widths)])

    def set_candidates(self, coherence: Tensor, counts: list[int]) -> None:
        """Have the smoother sum over all `tables`, all rows of `coherence` [R, B], and these `counts` of bands."""
        self.coherence, step = coherence, len(self.widths) + 1
        choices = [row * step + count for row in range(len(self.tables) * len(coherence)) for count in sorted(counts)]
        # With no bands, every set is the same.
        self.choice = Unknown([each for each in choices if each % step or not each]).to(coherence.device)
        finest = min(max(counts), step - 2)
        self.resolution = _CELL * float(self.widths[finest - 1]) if max(counts) else math.inf

    @property
    def bands(self) -> Tensor:
        """[M, B]: the band-pass filtered observations, standardised in each band."""
        return self.values.chunk(2, -1)[0]

    @property
    def dof(self) -> Tensor:
        """[M, B]: the effective degrees of freedom of each observation in each band, which temper its likelihood."""
        return self.values.chunk(2, -1)[1]

    def posterior_bands(self) -> tuple[Tensor, Tensor]:
        """The most frequent coherences [B] in the latest draws, and the fraction [B] of draws that used each band.

        Before any draw, the first row of `coherence`, and ones.
        """
        step, draws = len(self.widths) + 1, self.choice.draws.long()
        if not len(draws):
            return self.coherence[0], torch.ones_like(self.widths)
        used = torch.arange(step - 1, device=draws.device) < draws[:, None] % step
        return self.coherence[int((draws // step).mode().values)], used.double().mean(0)

    def finalise(self) -> None:
        """End the learning: keep the modal set of coherences, and each number of bands used in 2% of draws or more.

        Neighbouring bands overlap, so together they count each value of white noise more than once. That sharpens
        the search for a match, and is taken off here.
        """
        self.values = torch.cat([self.bands, self.dof / _WHITE_RATIO], 1)
        counts = self.choice.draws.long() % (len(self.widths) + 1)
        (coherence, _), frequent = self.posterior_bands(), counts.bincount() >= _RARE * len(counts)
        self.set_candidates(coherence[None], frequent.nonzero()[:, 0].tolist())
        self.choice.draws = counts.to(self.widths)

    def keep_candidate(self, coherence: Tensor, count: int) -> Self:
        """Keep one hypothesis alone: these coherences [B], in the `count` slowest bands. Returns this channel."""
        self.tables = self.tables[:1]
        self.set_candidates(coherence[None], [count])
        self.choice.draws = self.choice.grid
        return self

    def _set_reference(self, latent: Tensor) -> None:
        """Take the median of draws `latent` [L, M] as the path along which the observations are filtered."""
        self.reference_path = latent.median(0).values + 1e-9 * torch.arange(latent.shape[1]).to(latent)
        self.ends = latent[:, [0, -1]].T.contiguous().sort().values

    def covers(self, latent: Tensor) -> Tensor:
        """1 for each `latent` value at which the profile has data, and 0 for the others."""
        return (torch.searchsorted(self.known.flatten(), latent.contiguous(), right=True) % 2).to(latent)

    def tabulate(self, profile: Profile, *surrogates: Callable[[Tensor], Tensor]) -> None:
        """Fill `tables` with the profile's bands, and those of each surrogate: a map that scrambles the latent axis."""
        span, finest = float(self.reference_path[-1] - self.reference_path[0]), float(self.widths[-1])
        low = max(float(self.known[0, 0]), float(self.ends[0, 0]) - 2 * span)
        high = max(min(float(self.known[-1, 1]), float(self.ends[1, -1]) + 2 * span), low + finest)
        step = max(min(finest, self.spacing) / 2, (high - low) / MOST_KNOTS)
        self.grid = low + step * torch.arange(-1, math.ceil((high - low) / step) + 2).to(self.reference_path)
        begun, over = (torch.searchsorted(end, self.grid) / len(end) for end in self.ends)
        tables = []
        for latent in (self.grid, *(surrogate(self.grid) for surrogate in surrogates)):
            covered, mean = self.covers(latent), profile.moments(latent)[0]
            covered[[0, -1]] = 0
            # The profile is smoothed over what the values span, so that near their ends both have the same edge bias.
            mask = covered * (begun - over + 1e-3)
            smooths = masked_smooths(mean - mean @ mask / mask.sum().clamp(min=1e-300), mask, self.widths / step)
            bands = smooths.diff(dim=0, prepend=0 * smooths[:1]).T * covered[:, None]
            tables.append(torch.cat([bands / student_scale(bands, mask[:, None], STUDENT_DOF), covered[:, None]], 1))
        self.tables = torch.stack(tables)

    def _smoothers(self) -> tuple[Tensor, Tensor]:
        """The observations' band-pass filters [B, M, M], and weights [M] that are near 0 off the profile's data."""
        inside = self.covers(self.reference_path).clamp(min=1e-2)
        return sample_smoothers(self.reference_path, inside, self.widths[:-1]).diff(dim=0), inside

    def redness(self) -> float:
        """The observations' power spectral density in the slowest band over that in the fastest: 1 for white noise."""
        smoothers, _ = self._smoothers()
        density = (smoothers @ self.transform.values()).square().sum(1) / smoothers.square().sum((1, 2))
        return float(density[0] / density[-1].clamp(min=1e-300))

    def _split(self, smoothers: Tensor, inside: Tensor) -> tuple[Tensor, Tensor]:
        """The observations' standardised bands [M, B], and their degrees of freedom [M, B]: each filter's diagonal."""
        observed = (smoothers @ self.transform.values()).T
        if not (inside == 1).all():
            smoothers = sample_smoothers(self.reference_path, torch.ones_like(inside), self.widths[:-1]).diff(dim=0)
        dof = smoothers.diagonal(dim1=1, dim2=2).T.clamp(min=0)
        return observed / student_scale(observed, dof * inside[:, None], STUDENT_DOF), dof

    def _set_dof(self, observed: Tensor, dof: Tensor, bands: Tensor, coherence: Tensor | float) -> None:
        """Store the `observed` bands, with `dof` scaled to the effective size of observed - `coherence` × `bands`."""
        errors = observed - coherence * bands
        errors = errors / (STUDENT_DOF + errors.square() / (1 - coherence**2))
        count = effective_sample_size(errors * dof.sqrt(), bands * dof.sqrt())
        nominal = (dof * (bands != 0).double().mean(0)).sum(0)
        ratio = (count + _WHITE_DOF * _WHITE_RATIO) / (nominal + _WHITE_DOF)
        self.values = torch.cat([observed, ratio.clamp(max=_MOST_RATIO) * dof], 1)

    @torch.no_grad()
    def learn(self, latent: Tensor, profile: Profile) -> None:
        """Learn the monotone transform, the coherences and the degrees of freedom from draws `latent` [L, M]."""
        self._set_reference(latent)
        self.tabulate(profile)
        self.learn_coherence(latent)

    @torch.no_grad()
    def learn_coherence(self, latent: Tensor) -> None:
        """What `learn` does, for draws `latent` [L, M] along which the bands have just been filtered."""
        coherence, used = self.posterior_bands()
        sign, coherence = coherence.sum().sign(), coherence.abs() * used
        bands, covered = self.profile_bands(latent[:_LEARNING_DRAWS])
        smoothers, inside = self._smoothers()
        weights = self.dof * covered
        self.transform.fit(smoothers, sign * bands.mean(0), weights.mean(0), coherence)
        observed, dof = self._split(smoothers, inside)
        bands = sign * bands / student_scale(bands, weights, STUDENT_DOF)
        # The scales of a sum and of a difference give a correlation that outliers do not sway.
        together, apart = (student_scale(observed + side * bands, weights, STUDENT_DOF).square() for side in (1, -1))
        found, count = ((together - apart) / (together + apart)).clamp(min=0), weights.sum(1).mean(0)
        unexplained = (count * (1 - found.square()) + _PRIOR_DOF * _PRIOR_SHARE) / (count + _PRIOR_DOF)
        coherence = (1 - unexplained).sqrt().clamp(max=_MOST_COHERENCE)
        self._set_dof(observed, dof, bands, coherence)
        self.set_candidates(sign * coherence[None], list(range(len(coherence) + 1)))

    def profile_bands(self, latent: Tensor, table: int = 0) -> tuple[Tensor, Tensor]:
        """The bands [..., B] of `tables[table]` at `latent`, and the profile's coverage by data [..., 1], 0 to 1."""
        rows = look_up(self.tables, self.grid, latent, table)
        return rows[..., :-1], rows[..., -1:]

    def log_prob(self, values: Tensor, latent: Tensor, profile: Profile) -> Tensor:
        return self.cell_log_prob(values, latent, latent.new_zeros(()), profile)

    def cell_log_prob(self, values: Tensor, latent: Tensor, width: Tensor, profile: Profile) -> Tensor:
        counts = torch.arange(len(self.widths) + 1, device=values.device)
        coherence = (self.coherence[:, None] * (counts[:-1] < counts[:, None])).flatten(0, 1)
        table = torch.arange(len(self.tables), device=values.device).repeat_interleave(len(coherence))
        sources, widths = torch.stack([0 * table, table], 1), self.widths.expand(len(table), -1)
        models = BandModels(
            values[None], self.tables, self.grid, sources, coherence.repeat(len(self.tables), 1), widths
        )
        rows = torch.arange(len(values), device=values.device)
        return models.log_ratio(self.choice.value.round().long(), rows, latent, width)

    def shift_axis(self, knots: Tensor, shift: Tensor, profile: Profile) -> None:
        """Change to a `profile` whose latent axis is the present one plus a `shift`, which is given at the `knots`."""
        on_axis = self.known, self.reference_path, self.ends
        self.known, self.reference_path, self.ends = (each + interpolate(each, knots, shift)[0] for each in on_axis)
        self.tabulate(profile)

    def refresh(self, profile: Profile) -> None:
        """Update the bands of a `profile` that may have been rebuilt. By default the profile is fixed."""

    def typical_width(self) -> float:
        """The bands' mean filter σ, in latent units, weighted by their information on the latent values; 0 if none."""
        coherence, used = self.posterior_bands()
        information = used * self.dof.sum(0) * coherence.square() / (1 - coherence.square())
        return float((information.sum() / (information / self.widths.square()).sum().clamp(min=1e-300)).sqrt())
