"""A signal: its positions, its observations, and the model that ties them to the latent axis."""

import warnings

import torch
from torch import Tensor, nn

from sagpr.emissions.base import Emission
from sagpr.numerics.tensors import Values, as_float64
from sagpr.profiles.base import Profile
from sagpr.settings import SamplerSettings
from sagpr.transitions.base import Steps, Transition


class CollapseWarning(UserWarning):
    """Particle degeneracy: a signal's draws rest on so few particles that they may be misplaced, and too alike."""


class Signal(nn.Module):
    """One signal to align.

    Args:
        name: Unique among the signals of a run. It seeds the signal's random numbers.
        transition: The prior of its alignment.
        emission: Its observations and their likelihood.
        positions: More positions to align, besides those of the observations.
        bounds: The range of its latent values, if not the profile's.

    Attributes:
        positions: [N]: all the distinct positions, sorted. Draws have one column for each.
        search: [2, N], or empty for everywhere: the latent range to search first. It widens if paths reach its edge.
        recent: [4, N], or empty before a first alignment: the least, greatest, mean and standard deviation of the
            latest draws, from which the next alignment starts.
        modes: [4, N], or empty: the range, middle and spread of some draws that hold modes which a coarse search may
            lose. The hidden-rate smoother keeps their surroundings in view.
        start_evidence: [R], or empty until one of the R `starts` is chosen: the log evidence of each, less the best's.
        start_paths: [R, N], or empty if there was only one start: the mean path from each start.
    """

    positions: Tensor
    search: Tensor
    recent: Tensor
    modes: Tensor
    start_evidence: Tensor
    start_paths: Tensor

    def __init__(
        self,
        name: str,
        transition: Transition,
        emission: Emission,
        positions: Values = (),
        bounds: tuple[float, float] | None = None,
    ) -> None:
        super().__init__()
        self.name, self.transition, self.emission, self.bounds = name, transition, emission, bounds
        self.register_buffer("positions", torch.cat([emission.positions, as_float64(positions)]).unique())
        if not len(self.positions):
            raise ValueError(f"signal {name!r} has no positions")
        for state in ("search", "recent", "start_evidence", "start_paths"):
            self.register_buffer(state, self.positions.new_empty(0))
        self.register_buffer("modes", self.positions.new_empty(0), persistent=False)
        self.double()

    @property
    def steps(self) -> Steps:
        """The steps between the signal's neighbouring positions."""
        return Steps.between(self.positions)

    def sites(self, channel: Emission) -> Tensor:
        """[M]: for each of a channel's M observations, the index of its position in `positions` and in the draws."""
        return torch.searchsorted(self.positions, channel.positions)

    def starts(self, profile: Profile, settings: SamplerSettings, generator: torch.Generator) -> list["Signal"]:
        """Copies of this signal with different starting parameters, of which EM keeps the best. By default, [self]."""
        return [self]

    def adapt(self, path: Tensor, profile: Profile) -> None:
        """Let a subclass update itself from the best `path` [N] so far, between passes of the hidden-rate smoother."""

    def log_likelihood(self, latent: Tensor, sites: slice, profile: Profile, width: Tensor | None = None) -> Tensor:
        """The weighted log likelihood [P, n] of the observations at the n positions `sites`, for P rows of `latent`.

        With `width` [P, n], it is averaged over intervals of that width around the `latent` values [P, n].
        """
        column = torch.full_like(self.positions, -1, dtype=torch.long)
        column[sites] = torch.arange(latent.shape[1], device=latent.device)
        total = latent.new_zeros(latent.shape[::-1])
        for channel in self.emission.channels():
            columns = column[self.sites(channel)]
            rows = (columns >= 0).nonzero()[:, 0]
            if not len(rows):
                continue
            # Whole rows are much faster to pick and to add than columns, so both go through transposes.
            columns = columns[rows]
            picked = latent.T.index_select(0, columns).T
            cells = None if width is None else width.T.index_select(0, columns).T
            log_prob = channel.log_prob_of_rows(rows, picked, cells, channel.select_profile(profile))
            total.index_add_(0, columns, (log_prob * channel.weights[rows]).T)
        return total.T

    def limits(self, profile: Profile) -> Tensor:
        """[2, N]: the least and the greatest latent value that the bounds and observations allow at each position."""
        low, high = (torch.full_like(self.positions, end) for end in self.bounds or profile.bounds)
        for channel in self.emission.channels():
            least, greatest = channel.support()
            low.scatter_reduce_(0, self.sites(channel), least, "amax")
            high.scatter_reduce_(0, self.sites(channel), greatest, "amin")
        return torch.stack([low, high])

    def m_step(self, paths: Tensor, profile: Profile) -> None:
        """Learn the transition's and the channels' parameters from posterior `paths` [L, N]."""
        if len(self.positions) > 1:
            self.transition.m_step(paths, self.steps)
        for channel in self.emission.channels():
            if len(channel.positions):
                channel.m_step(paths[:, self.sites(channel)], channel.select_profile(profile))

    def warn_of_collapse(self, effective_particles: float) -> None:
        """Issue a `CollapseWarning` that points at the user's call. Override it to report a collapse in another way."""
        message = (
            f"The particles of signal {self.name!r} collapsed: along part of it the draws rest on about "
            f"{effective_particles:.0f} of them, so they may be misplaced and their intervals too narrow. "
            "Raise SamplerSettings.particles, or use an IncrementTransition on the lattice smoother."
        )
        warnings.warn(message, CollapseWarning, stacklevel=4)

    def extra_repr(self) -> str:
        return f"{self.name!r}, {len(self.positions)} positions"
