"""The likelihood of observations that may follow a profile in one of several ways, or not at all, along any stretch."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import torch
from torch import Tensor
from torch.nn.functional import pad

from sagpr.emissions.base import Emission
from sagpr.emissions.multiscale.emission import MOST_KNOTS, MultiscaleEmission
from sagpr.emissions.multiscale.ratio import BandModels, look_up
from sagpr.numerics.interpolation import interpolate
from sagpr.profiles.base import Profile
from sagpr.unknown import SwitchingUnknown

# The observations are cut into this many segments of equal count, or fewer if each would have under so many.
_SEGMENTS, _FEWEST_IN_SEGMENT = 12, 4


@dataclass(frozen=True)
class MatchPrior:
    """The constants of a match between a record and a profile.

    Attributes:
        following: The prior weight of a hypothesis whose `share` is 1. That of no relation is 1 - `following`.
        redraws: How often the hypothesis is drawn afresh along the whole record, per unit of total prior weight.
        power: The tempering of each hypothesis's likelihood ratio.
        optimism: What a learned hypothesis is taken to gain in log likelihood by having been fitted to the record.
        decay: The filter σ, as a share of the record's span, at which a typical record's coherence has fallen to 1/e.
        contrast: The share of a difference in log evidence between two rival alignments that is taken to be real.
    """

    following: float
    redraws: float
    power: float
    optimism: float
    decay: float
    contrast: float


@dataclass(frozen=True)
class Hypothesis:
    """One way to follow the profile: a `channel` with one set of coherences, and its `share` of the prior of doing so.

    It is `learned` if its bands and coherences were fitted at an alignment of the same record. Its log likelihood
    is then lowered by its `optimism`.
    """

    channel: MultiscaleEmission
    share: float
    learned: bool = False
    optimism: float = 0.0


class MatchMixture(Emission):
    """A Markov-switching mixture of multiscale likelihood ratios, and of no relation, whose ratio is 1.

    Every band is standardised by the record's own variance in it. So the state of no relation has the record's own
    spectrum, and fits red noise as well as any other state does.

    Args:
        hypotheses: V - 1 ways to follow the profile, the likeliest first.
        prior: The constants.
        trust: [M]: a further power for each observation's ratio. By default 1.

    Attributes:
        values: [M]: merely the indices of the observations.
        state: Which hypothesis holds on each segment of the observations, counted from 1. 0 is no relation.
        likeliest: The first hypothesis's channel, which describes the match.
        penalty: [V]: what each state takes off each observation's log likelihood, for optimism.
        records: This and the other buffers are the fields of `BandModels`, with a row for each state.
    """

    records: Tensor
    tables: Tensor
    grid: Tensor
    coherence: Tensor
    widths: Tensor
    penalty: Tensor
    trust: Tensor

    def __init__(self, hypotheses: Sequence[Hypothesis], prior: MatchPrior, trust: Tensor | None = None) -> None:
        channels = [each.channel for each in hypotheses]
        positions, count = channels[0].positions, max(len(each.widths) for each in channels)
        super().__init__(positions, torch.arange(len(positions)))
        self.likeliest, self.resolution = channels[0], min(each.resolution for each in channels)

        def by_state(parts: list[Tensor], fill: float = 0.0) -> Tensor:
            rows = [pad(each, (0, count - each.shape[-1]), value=fill) for each in parts]
            return torch.stack([torch.full_like(rows[0], fill), *rows])

        low, high = min(float(each.grid[0]) for each in channels), max(float(each.grid[-1]) for each in channels)
        steps = round((high - low) / min(float(each.grid[1] - each.grid[0]) for each in channels))
        self.register_buffer("grid", _even(low, high, min(steps, MOST_KNOTS) + 1, positions))
        bands, covered = zip(*(each.profile_bands(self.grid) for each in channels), strict=True)
        self.register_buffer("tables", torch.cat([by_state([*bands]), by_state([*covered])[..., :1]], -1))
        self.register_buffer("trust", torch.ones_like(positions) if trust is None else trust)
        observed, dof = by_state([each.bands for each in channels]), by_state([each.dof for each in channels])
        self.register_buffer("records", torch.cat([observed, prior.power * self.trust[:, None] * dof], -1))
        self.register_buffer("coherence", by_state([torch.mul(*each.posterior_bands()) for each in channels]))
        self.register_buffer("widths", by_state([each.widths for each in channels], 1.0))
        optimism = positions.new_tensor([0, *(each.optimism for each in hypotheses)])
        self.register_buffer("penalty", optimism / len(positions))

        segments = max(2, min(_SEGMENTS, len(positions) // _FEWEST_IN_SEGMENT))
        firsts = torch.arange(1, segments) * len(positions) // segments
        chances = [1 - prior.following, *(prior.following * each.share for each in hypotheses)]
        redraw = -math.expm1(-prior.redraws / (segments - 1))
        self.state = SwitchingUnknown(chances, (positions[firsts - 1] + positions[firsts]) / 2, redraw)
        self.to(positions.device)

    def log_prior(self) -> Tensor:
        return self.state.log_prior()

    def log_prob(self, values: Tensor, latent: Tensor, profile: Profile) -> Tensor:
        return self.cell_log_prob(values, latent, latent.new_zeros(()), profile)

    def cell_log_prob(self, values: Tensor, latent: Tensor, width: Tensor, profile: Profile) -> Tensor:
        rows, sources = values.long(), torch.arange(len(self.tables), device=values.device)[:, None].expand(-1, 2)
        state = self.state.at(self.positions[rows])
        models = BandModels(self.records, self.tables, self.grid, sources, self.coherence, self.widths)
        return models.log_ratio(state, rows, latent, width) - self.penalty[state]

    def following(self, positions: Tensor) -> Tensor:
        """The posterior probability, in the latest draws, that the observations follow the profile at `positions`."""
        follows = (self.state.at(positions, self.state.draws) > 0).double().mean(0)
        return follows * interpolate(positions, self.positions, self.trust)[0]

    def shift_axis(self, knots: Tensor, shift: Tensor, profile: Profile) -> None:
        """Switch to a `profile` whose latent axis is the present one plus a `shift`, which is given at the `knots`."""
        moved = self.grid + interpolate(self.grid, knots, shift)[0]
        grid = _even(float(moved[0]), float(moved[-1]), len(moved), moved)
        every = torch.arange(len(self.tables), device=grid.device)[:, None]
        self.grid, self.tables = grid, look_up(self.tables, self.grid, interpolate(grid, moved, self.grid)[0], every)
        self.likeliest.shift_axis(knots, shift, profile)


def _even(low: float, high: float, count: int, like: Tensor) -> Tensor:
    return torch.linspace(low, high, count, dtype=like.dtype, device=like.device)
