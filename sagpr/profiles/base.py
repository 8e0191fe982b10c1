"""The base class of profiles. Subclass `Profile` and write `moments`."""

import copy
import math
from abc import abstractmethod
from typing import Protocol, Self

import numpy as np
import torch
from torch import Tensor

from sagpr.learnable import Learnable, maximise
from sagpr.numerics.tensors import as_float64
from sagpr.profiles.observations import Observations
from sagpr.runtime.workers import Workers


class ResidualModel(Protocol):
    """An AR(1) model of the residuals of transformed values about a profile. `AR1Table` documents its methods."""

    def residuals(self, values: Tensor, latent: Tensor) -> Tensor: ...
    def log_jacobian(self, values: Tensor) -> Tensor: ...
    def covers(self, latent: Tensor) -> Tensor: ...
    def band(self, latent: Tensor, scores: Tensor) -> Tensor: ...
    def ar1_terms(
        self, values: Tensor, errors: Tensor, gaps: Tensor | None, rows: Tensor, latent: Tensor, width: float | Tensor
    ) -> tuple[Tensor, Tensor, Tensor]: ...


class Profile(Learnable):
    """The distribution of an observation at each latent value in `bounds`: the curve that signals are aligned to."""

    def __init__(self, bounds: tuple[float, float]) -> None:
        super().__init__()
        if not -math.inf < bounds[0] < bounds[1] < math.inf:
            raise ValueError(f"a profile's bounds must be finite and increasing, not {bounds}")
        self.bounds = (float(bounds[0]), float(bounds[1]))

    @abstractmethod
    def moments(self, latent: Tensor) -> tuple[Tensor, Tensor]:
        """The mean and the variance of one observation at each `latent` value, both in its shape."""

    def cell_moments(self, latent: Tensor, width: Tensor) -> tuple[Tensor, Tensor]:
        """The mean and variance of an observation anywhere in a cell of this `width`, by two-point quadrature."""
        reach = width / math.sqrt(12)
        (left, left_variance), (right, right_variance) = self.moments(latent - reach), self.moments(latent + reach)
        return (left + right) / 2, (left_variance + right_variance) / 2 + (right - left).square() / 4

    def log_prob(self, values: Tensor, latent: Tensor) -> Tensor:
        """The log density of `values` [M] at `latent` [..., M]. Gaussian unless overridden."""
        mean, variance = self.moments(latent)
        return -0.5 * ((values - mean).square() / variance + (2 * math.pi * variance).log())

    def m_step(self, latent: Tensor, values: Tensor, generator: torch.Generator, workers: Workers) -> None:
        """Rebuild from all the signals' `values` [M] and draws of their `latent` values [L, M].

        By default, maximise the mean of `log_prob` over the draws, plus `log_prior`.
        """
        maximise(lambda: self.log_prob(values, latent).mean(0).sum() + self.log_prior(), self.parameters(), 50)

    def of_others(self, latent: Tensor, values: Tensor, generator: torch.Generator) -> Self:
        """A copy rebuilt from only some signals' `values`, to align held-out signals to. By default, by `m_step`."""
        others = copy.deepcopy(self)
        others.m_step(latent, values, generator, Workers())
        return others

    def rebuild_from(self, seen: Observations, generator: torch.Generator, workers: Workers) -> None:
        """Rebuild in place from pooled observations. It calls `m_step`; override it to use weights and errors too."""
        self.m_step(seen.latent, seen.values, generator, workers)

    def rebuilt_from_others(self, seen: Observations, generator: torch.Generator) -> Self:
        """A copy rebuilt from only some signals. It calls `of_others`; override it to use weights and errors too."""
        return self.of_others(seen.latent, seen.values, generator)

    def rescale(self, offset: float, factor: float) -> None:
        """Change the profile's units in place: multiply it by `factor`, and add `offset`. By default, do nothing."""

    def tabulation_grid(self, points: int) -> Tensor:
        """[G], increasing: the latent values at which `SignalFit.save` stores the profile, for linear interpolation.

        By default, this many `points` evenly spaced over the bounds. Override it to keep kinks or narrow peaks.
        """
        return as_float64(np.linspace(*self.bounds, points))

    def _residual_model(self) -> ResidualModel | None:
        """The profile's own model of the residuals about it, or None if `moments` says all that it knows of them."""
        return None

    def for_channel(self, name: str) -> "Profile":
        """The profile for a channel with this `profile_name`. A single profile serves every channel."""
        return self

    def by_channel(self) -> dict[str, "Profile"]:
        """The single profiles that this one is made of, by name. A single one has the name ""."""
        return {"": self}
