"""Several channels of observations on one signal."""

from typing import cast

import torch
from torch import Tensor, nn

from sagpr.emissions.base import Emission
from sagpr.profiles.base import Profile


class ProductEmission(Emission):
    """Channels that are independent given the latent values. At a position each has any number of observations.

    Its `positions` are those of the channels, concatenated, and its `values` are merely the indices 0, 1, 2, … of them.
    """

    def __init__(self, *channels: Emission) -> None:
        leaves = [leaf for channel in channels for leaf in channel.channels()]
        if not leaves:
            raise ValueError("a product needs at least one channel")
        positions = torch.cat([leaf.positions for leaf in leaves])
        super().__init__(positions, torch.arange(len(positions), device=positions.device))
        self.factors = nn.ModuleList(leaves)

    def channels(self) -> list[Emission]:
        return cast(list[Emission], list(self.factors))

    def log_prob(self, values: Tensor, latent: Tensor, profile: Profile) -> Tensor:
        log_prob, rows = torch.zeros_like(latent), values.long()
        for channel in self.channels():
            own = (rows >= 0) & (rows < len(channel.positions))
            read = channel.select_profile(profile)
            log_prob[..., own] = channel.log_prob_of_rows(rows[own], latent[..., own], None, read)
            rows = rows - len(channel.positions)
        return log_prob
