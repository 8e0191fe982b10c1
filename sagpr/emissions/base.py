"""The base class of emissions. Subclass `Emission` and write `log_prob`."""

import dataclasses
import math
from abc import abstractmethod

import torch
from torch import Tensor

from sagpr.learnable import Learnable, maximise
from sagpr.numerics.tensors import Values, as_float64
from sagpr.profiles.base import Profile
from sagpr.profiles.observations import Observations


class Emission(Learnable):
    """One channel of observations, independent given the latent values at their positions.

    Args:
        positions: [M], in any order. A position may repeat.
        values: [M], or [M, D] when an observation is several numbers.

    Attributes:
        absolute: True for a channel that observes the latent value directly, such as a date. It pins the latent
            axis, and takes no part in rebuilding the profile.
        assumed: True for an absolute channel that is only a loose assumption, and so does not pin the axis.
        autoregressive: True if each residual depends on the one before. Only some smoothers take such a channel.
        weights: [M]: the power that each observation's likelihood is raised to; 1 unless changed. A Gaussian
            process profile counts it as that many observations.
        profile_name: Which of several `Profiles` this channel reads and rebuilds.
        resolution: For a `HiddenRateTransition`: the widest lattice cell, in latent units, that resolves this channel.
    """

    absolute: bool = False
    assumed: bool = False
    autoregressive: bool = False
    profile_name: str = ""
    resolution: float = math.inf
    positions: Tensor
    values: Tensor
    weights: Tensor

    def __init__(self, positions: Values, values: Values) -> None:
        super().__init__()
        self.register_buffer("positions", as_float64(positions))
        self.register_buffer("values", as_float64(values))
        self.register_buffer("weights", torch.ones_like(self.positions))
        if self.positions.ndim != 1 or self.values.shape[:1] != self.positions.shape:
            shapes = f"{list(self.positions.shape)} and {list(self.values.shape)}"
            raise ValueError(f"positions must be [M] and values [M] or [M, D], not {shapes}")
        if not (self.positions.isfinite().all() and self.values.isfinite().all()):
            raise ValueError("positions and values must be finite: leave a missing observation out")

    @abstractmethod
    def log_prob(self, values: Tensor, latent: Tensor, profile: Profile) -> Tensor:
        """log g(y | z) [..., m] of any m observations, with their `values` [m] or [m, D], at `latent` [..., m]."""

    def cell_log_prob(self, values: Tensor, latent: Tensor, width: Tensor, profile: Profile) -> Tensor:
        """The log likelihood averaged over lattice cells of this `width` around `latent`. By default, `log_prob`.

        Override it if the likelihood can be much sharper than a signal's steps, so that a coarse lattice sees it.
        """
        return self.log_prob(values, latent, profile)

    def log_prob_of_rows(self, rows: Tensor, latent: Tensor, width: Tensor | None, profile: Profile) -> Tensor:
        """The log likelihood [..., m] of the observations with the indices `rows`, before their weights.

        Every smoother calls this. It is `cell_log_prob` if there is a `width`, and otherwise `log_prob`.
        """
        if width is None:
            return self.log_prob(self.values[rows], latent, profile)
        return self.cell_log_prob(self.values[rows], latent, width, profile)

    def support(self) -> Tensor:
        """[2, M]: the least and greatest latent value that each observation allows."""
        return self.positions.new_tensor([[-torch.inf], [torch.inf]]).expand(2, len(self.positions))

    def standardised(self) -> Tensor:
        """The values in the profile's units, with this channel's own shift, scale or other distortion undone."""
        return self.values

    def shift_and_scale(self) -> tuple[Tensor, Tensor] | None:
        """The scalars h and s, if the values scatter about h + s × the profile. By default, None.

        If all of a profile's channels have them, the loop keeps their mean h at 0 and mean s at 1 through
        `absorb_rescaling`, so that the profile's units cannot drift. An h or s that requires no gradient pins those.
        """
        return None

    def absorb_rescaling(self, offset: float, factor: float) -> None:
        """Keep h + s × profile as it is, when the profile is multiplied by `factor` and then raised by `offset`."""
        raise NotImplementedError(f"{type(self).__name__} has shift_and_scale, so it needs absorb_rescaling too")

    def for_profile(self, latent: Tensor) -> Observations:
        """The standardised values, weights and errors to rebuild the profile from, at draws `latent` [L, M]."""
        return dataclasses.replace(Observations.alike(latent, self.standardised()), weights=self.weights)

    def read_against(self, profile: Profile) -> None:
        """Give the channel a fixed profile of its own. It then neither reads nor rebuilds the shared one."""
        self.own_profile = profile

    @property
    def shares_profile(self) -> bool:
        """Whether the channel observes, and helps to rebuild, the profile that the signals share."""
        return not self.absolute and not hasattr(self, "own_profile")

    def select_profile(self, shared: Profile) -> Profile:
        """The profile that this channel is compared with: its own, or its part of the `shared` one."""
        return shared.for_channel(self.profile_name) if self.shares_profile else getattr(self, "own_profile", shared)

    def channels(self) -> list["Emission"]:
        """The channels of this emission: the factors of a `ProductEmission`, and otherwise just itself."""
        return [self]

    def m_step(self, latent: Tensor, profile: Profile) -> None:
        """Learn from draws `latent` [L, M]. By default, maximise the mean log likelihood plus `log_prior`."""

        def objective() -> Tensor:
            return self.log_prob(self.values, latent, profile).mean(0) @ self.weights + self.log_prior()

        maximise(objective, self.parameters())
