"""Observations that share only some of a profile's changes: those of certain durations.

Both are split into bands by Gaussian smooths of growing width, and each band has a coherence of its own. A drifting
offset is a low coherence in the slow bands, and a blurred record has none in the fast ones. Errors that neighbours
share count once, because a band counts only for its degrees of freedom. `sagpr.inference.matching` learns all of that.
"""

import math
from collections.abc import Callable

import torch
from torch import Tensor

from sagpr.emissions.base import Emission
from sagpr.emissions.multiscale.filters import independent_count, masked_smooths, sample_smoothers, student_scale
from sagpr.emissions.multiscale.relation import Relation
from sagpr.numerics.interpolation import interpolate
from sagpr.numerics.tensors import Values, as_float64
from sagpr.profiles.base import Profile
from sagpr.unknown import Unknown

# Each smooth is this many times as wide as the next. Closer ones would make bands that repeat each other.
_RATIO = 3.0
# The narrowest is this share of the distance between values, and the widest at most this share of their span.
_FINEST, _WIDEST = 0.5, 0.25
# The degrees of freedom of each band's Student-t, for which `_gains` is written. A lone peak then costs little.
TAILS = 4
# A band's unexplained share of variance has a prior with this mean, which is worth this many degrees of freedom.
_PRIOR_SHARE, _PRIOR_FREEDOM = 0.5, 1.5
# A band of white noise has this many independent values for each degree of freedom that its smooths take out. That
# is the prior of a band's own ratio, and is worth this many degrees of freedom.
_WHITE_RATIO, _WHITE_FREEDOM = 1.4, 5.0
# Errors that were fitted look whiter than they are, so a band's own ratio may pass that by only a fifth.
_MOST_RATIO = 1.7
# A cell this many times as wide as a band's smooth keeps 1/e of that band, and one this many nearly all.
_BLURRING, _CELL = 7.7, 2.0
# A count of bands that fewer of the draws had is not tried again.
_RARE = 0.02
# Latent values at a time: few enough to stay in the processor's cache.
_CHUNK = 8000
_MOST_COHERENCE, _MOST_KNOTS, _LEARNING_DRAWS = 0.98, 20_000, 32


class MultiscaleEmission(Emission):
    """In band b, y_b ~ T(ρ_b μ_b(z), sqrt(1 - ρ_b²)), with both standardised, to the power of its degrees of freedom.

    The likelihood is divided by that at ρ = 0. So where the profile has no data the observations say nothing, and the
    evidence is a Bayes factor against no relation at all. Call `place` before the first alignment.

    Args:
        positions: [M], increasing. The cost grows with M², so average a dense record down to some hundreds.
        values: [M], in any units.
        known: [K, 2]: the ranges of the latent axis where the profile has data.
        detail: The latent distance between the profile's own data.

    Attributes:
        values: [M, 2B]: each band's part of each value, and then its degrees of freedom. The slowest band is first.
        widths: [B]: the σ of the smooth that each band is slower than.
        clock: [M]: the latent values at which the values were split.
        ends: [2, L]: sorted draws of the first and the last of them.
        tables: [V, G, B + 1]: the bands of the profile and of any decoys on the `grid`, and whether it has data there.
        coherence: [R, B]: the sets of coherences to try. They are negative if the values fall as the profile rises.
        choice: Which table and set are used, and how many bands, as (table × R + set) × (B + 1) + bands.
    """

    known: Tensor
    clock: Tensor
    ends: Tensor
    widths: Tensor
    grid: Tensor
    tables: Tensor
    coherence: Tensor

    def __init__(self, positions: Values, values: Values, known: Values, detail: float) -> None:
        super().__init__(positions, values)
        self.relation, self.detail, self.choice = Relation(self.values), detail, Unknown([0.0])
        self.register_buffer("known", as_float64(known).reshape(-1, 2))
        for state in ("clock", "ends", "widths", "grid", "tables", "coherence"):
            self.register_buffer(state, self.positions.new_empty(0))

    def place(self, latent: Tensor, profile: Profile) -> None:
        """Choose the bands from rough draws `latent` [L, M]."""
        self._follow(latent)
        span = float(self.clock[-1] - self.clock[0])
        finest = _FINEST * max(span / len(self.clock), self.detail)
        count = max(1, math.ceil(math.log(_WIDEST * span / finest, _RATIO)))
        self.widths = finest * _RATIO ** torch.arange(count - 1, -1, -1).to(latent)
        self.tabulate(profile)
        parts, freedom = self._split(*self._smoothers())
        self._weigh(parts, freedom, self.read(latent[:_LEARNING_DRAWS])[0], 0.0)

    def offer(self, coherence: Tensor, counts: list[int]) -> None:
        """Try each of these sets of coherences [R, B] on each table, with each of these `counts` of bands."""
        self.coherence, step = coherence, len(self.widths) + 1
        choices = [row * step + count for row in range(len(self.tables) * len(coherence)) for count in sorted(counts)]
        # With no bands, every set is the same.
        self.choice = Unknown([each for each in choices if each % step or not each]).to(coherence.device)
        finest = min(max(counts), step - 2)
        self.resolution = _CELL * float(self.widths[finest - 1]) if max(counts) else math.inf

    @property
    def parts(self) -> Tensor:
        """[M, B]: each band's part of each value."""
        return self.values.chunk(2, -1)[0]

    @property
    def freedom(self) -> Tensor:
        """[M, B]: the power that each of those counts with."""
        return self.values.chunk(2, -1)[1]

    def chosen(self) -> tuple[Tensor, Tensor]:
        """[B] each: the set of coherences that most of the latest draws had, and the share that used each band.

        Before any draw, the first set with all its bands.
        """
        step, draws = len(self.widths) + 1, self.choice.draws.long()
        if not len(draws):
            return self.coherence[0], torch.ones_like(self.widths)
        used = torch.arange(step - 1, device=draws.device) < draws[:, None] % step
        return self.coherence[int((draws // step).mode().values)], used.double().mean(0)

    def settle(self) -> None:
        """End the learning. Keep one set of coherences, and the counts of bands that the latest draws often had.

        Neighbouring bands overlap, so together they count each value of white noise more than once. That sharpens
        the search for a match, and is taken off here.
        """
        self.values = torch.cat([self.parts, self.freedom / _WHITE_RATIO], 1)
        counts = self.choice.draws.long() % (len(self.widths) + 1)
        self.offer(self.chosen()[0][None], (counts.bincount() >= _RARE * len(counts)).nonzero()[:, 0].tolist())
        self.choice.draws = counts.to(self.widths)

    def _follow(self, latent: Tensor) -> None:
        self.clock = latent.median(0).values + 1e-9 * torch.arange(latent.shape[1]).to(latent)
        self.ends = latent[:, [0, -1]].T.contiguous().sort().values

    def covers(self, latent: Tensor) -> Tensor:
        """1 where the profile has data, and 0 elsewhere."""
        return (torch.searchsorted(self.known.flatten(), latent.contiguous(), right=True) % 2).to(latent)

    def tabulate(self, profile: Profile, *decoys: Callable[[Tensor], Tensor]) -> None:
        """Split the profile into bands. Each of the `decoys` says where a false copy of it reads the true one."""
        span, finest = float(self.clock[-1] - self.clock[0]), float(self.widths[-1])
        low = max(float(self.known[0, 0]), float(self.ends[0, 0]) - 2 * span)
        high = max(min(float(self.known[-1, 1]), float(self.ends[1, -1]) + 2 * span), low + finest)
        step = max(min(finest, self.detail) / 2, (high - low) / _MOST_KNOTS)
        self.grid = low + step * torch.arange(-1, math.ceil((high - low) / step) + 2).to(self.clock)
        begun, over = (torch.searchsorted(end, self.grid) / len(end) for end in self.ends)
        tables = []
        for latent in (self.grid, *(decoy(self.grid) for decoy in decoys)):
            covered, mean = self.covers(latent), profile.moments(latent)[0]
            covered[[0, -1]] = 0
            # The profile is smoothed over what the values span, so that near their ends both smooths lean alike.
            mask = covered * (begun - over + 1e-3)
            smooths = masked_smooths(mean - mean @ mask / mask.sum().clamp(min=1e-300), mask, self.widths / step)
            bands = smooths.diff(dim=0, prepend=0 * smooths[:1]).T * covered[:, None]
            tables.append(torch.cat([bands / student_scale(bands, mask[:, None], TAILS), covered[:, None]], 1))
        self.tables = torch.stack(tables)

    def _smoothers(self) -> tuple[Tensor, Tensor]:
        """What takes the values to each band [B, M, M], and whether each is thought to be covered [M]."""
        inside = self.covers(self.clock).clamp(min=1e-2)
        return sample_smoothers(self.clock, inside, self.widths[:-1]).diff(dim=0), inside

    def _split(self, smoothers: Tensor, inside: Tensor) -> tuple[Tensor, Tensor]:
        """[M, B] each: the standardised bands of the values, and the degrees of freedom that the smooths take out."""
        parts = (smoothers @ self.relation.values()).T
        everywhere = (
            smoothers
            if bool((inside == 1).all())
            else sample_smoothers(self.clock, torch.ones_like(inside), self.widths[:-1]).diff(dim=0)
        )
        freedom = everywhere.diagonal(dim1=1, dim2=2).T.clamp(min=0)
        return parts / student_scale(parts, freedom * inside[:, None], TAILS), freedom

    def _weigh(self, parts: Tensor, freedom: Tensor, bands: Tensor, coherence: Tensor | float) -> None:
        """Count each band for as many values as its errors about the profile's `bands` [L, M, B] are independent."""
        errors = parts - coherence * bands
        errors = errors / (TAILS + errors.square() / (1 - coherence**2))
        count = independent_count(errors * freedom.sqrt(), bands * freedom.sqrt())
        ratio = (count + _WHITE_FREEDOM * _WHITE_RATIO) / (
            (freedom * (bands != 0).double().mean(0)).sum(0) + _WHITE_FREEDOM
        )
        self.values = torch.cat([parts, ratio.clamp(max=_MOST_RATIO) * freedom], 1)

    @torch.no_grad()
    def learn(self, latent: Tensor, profile: Profile) -> None:
        """Learn the relation, the coherences and the degrees of freedom from draws `latent` [L, M]."""
        coherence, used = self.chosen()
        sign, coherence = coherence.sum().sign(), coherence.abs() * used
        self._follow(latent)
        self.tabulate(profile)
        bands, covered = self.read(latent[:_LEARNING_DRAWS])
        smoothers, inside = self._smoothers()
        weights = self.freedom * covered
        self.relation.fit(smoothers, sign * bands.mean(0), weights.mean(0), coherence)
        parts, freedom = self._split(smoothers, inside)
        bands = sign * bands / student_scale(bands, weights, TAILS)
        # The scales of a sum and of a difference give a correlation that outliers do not sway.
        together, apart = (student_scale(parts + side * bands, weights, TAILS).square() for side in (1, -1))
        found, count = ((together - apart) / (together + apart)).clamp(min=0), weights.sum(1).mean(0)
        unexplained = (count * (1 - found.square()) + _PRIOR_FREEDOM * _PRIOR_SHARE) / (count + _PRIOR_FREEDOM)
        coherence = (1 - unexplained).sqrt().clamp(max=_MOST_COHERENCE)
        self._weigh(parts, freedom, bands, coherence)
        self.offer(sign * coherence[None], list(range(len(coherence) + 1)))

    def read(self, latent: Tensor, table: int = 0) -> tuple[Tensor, Tensor]:
        """The profile's bands [..., B] at `latent`, and how far it has data there [..., 1]."""
        last = len(self.grid) - 1
        place = ((latent - self.grid[0]) * (last / (self.grid[-1] - self.grid[0]))).clamp_(0, last)
        left = place.long().clamp_(max=last - 1)
        below, above = (torch.embedding(self.tables[table], each) for each in (left, left + 1))
        rows = below.lerp_(above, (place - left)[..., None])
        return rows[..., :-1], rows[..., -1:]

    def log_prob(self, values: Tensor, latent: Tensor, profile: Profile) -> Tensor:
        return self.cell_log_prob(values, latent, latent.new_zeros(()), profile)

    def cell_log_prob(self, values: Tensor, latent: Tensor, width: Tensor, profile: Profile) -> Tensor:
        size = max(1, _CHUNK * len(values) // latent.numel())
        pieces = zip(values.split(size), latent.split(size, -1), width.expand_as(latent).split(size, -1), strict=True)
        return torch.cat([self._gains(*piece) for piece in pieces], -1)

    def _gains(self, values: Tensor, latent: Tensor, width: Tensor) -> Tensor:
        parts, freedom = values.chunk(2, -1)
        alone, terms = parts.square().div_(TAILS).add_(1), []
        resolved = (width[..., None] / (_BLURRING * self.widths)).square_().clamp_(max=30).neg_().exp_()
        for table in range(len(self.tables)):
            bands, covered = self.read(latent, table)
            seen = covered * resolved
            for coherence in self.coherence:
                shared = coherence * seen
                variance, error = 1 - shared.square(), torch.addcmul(parts, shared, bands, value=-1)
                # The ratio of two Student-t densities, squared, so that it takes one logarithm.
                ratio = (alone / torch.addcmul(variance, error, error, value=1 / TAILS)).mul_(variance)
                gains = ratio.square().square_().mul_(ratio).div_(variance).log_().mul_(freedom)
                terms += [torch.zeros_like(covered), gains.cumsum_(-1)]
        every, choice = torch.cat(terms, -1).movedim(-1, 0), self.choice.value.round().long()
        if not choice.ndim:
            return every[choice] / 2
        return (every[choice[:, 0]] if latent.ndim == 1 else every.take_along_dim(choice[None], 0)[0]) / 2

    def shift_axis(self, knots: Tensor, shift: Tensor, profile: Profile) -> None:
        """Change to a `profile` whose latent axis is the present one plus a `shift`, which is given at the `knots`."""
        self.known, self.clock, self.ends = (
            latent + interpolate(latent, knots, shift)[0] for latent in (self.known, self.clock, self.ends)
        )
        self.tabulate(profile)

    def refresh(self, profile: Profile) -> None:
        """Update the bands of a `profile` that may have been rebuilt. By default the profile is fixed."""

    def typical_width(self) -> float:
        """The σ of the smooth whose band is typical of what tells the latent values. 0 if no band is used."""
        coherence, used = self.chosen()
        told = used * self.freedom.sum(0) * coherence.square() / (1 - coherence.square())
        return float((told.sum() / (told / self.widths.square()).sum().clamp(min=1e-300)).sqrt())

    def m_step(self, latent: Tensor, profile: Profile) -> None:
        """Nothing is learned unasked: see `learn`."""
