"""The pooled observations that a profile is rebuilt from."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import torch
from torch import Tensor


@dataclass(frozen=True)
class Observations:
    """The observations of one profile, in the profile's units, with draws of their latent values.

    Attributes:
        latent: [L, M]: draws of each observation's latent value.
        values: [M]: the observations.
        weights: [M]: how many observations each one counts as.
        errors: [M]: the σ that each is known to have, besides the profile's noise.
        gaps: [M]: the latent distance from the observation before, if their residuals may be correlated; else inf.
    """

    latent: Tensor
    values: Tensor
    weights: Tensor
    errors: Tensor
    gaps: Tensor

    @classmethod
    def alike(cls, latent: Tensor, values: Tensor) -> Self:
        """Observations that are independent of each other, with weights of 1 and known errors of 0."""
        ones = latent.new_ones(len(values))
        return cls(latent, values, ones, 0 * ones, torch.inf * ones)

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        """The observations of all the `parts`, concatenated."""
        latent, *columns = zip(*(vars(part).values() for part in parts), strict=True)
        return cls(torch.cat(latent, 1), *map(torch.cat, columns))

    def first(self, draws: int) -> Self:
        """The same observations, with only the first so many `draws` of their latent values."""
        return dataclasses.replace(self, latent=self.latent[:draws])
