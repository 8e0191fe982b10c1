"""The paper's outlier model: a few observations come from two Gaussians, either side of the profile."""

import math

import torch
from torch import Tensor


def outlier_probability(residuals: Tensor, prior: float = 0.05, offset: float = 3.0) -> Tensor:
    """The posterior probability that an observation this many standard deviations from the mean is an outlier.

    Args:
        residuals: Standardised residuals, of any shape.
        prior: δ, the prior probability.
        offset: How many standard deviations from the mean the outliers are centred.
    """
    if prior == 0:
        return torch.zeros_like(residuals)
    log_ratio = torch.logaddexp(offset * residuals, -offset * residuals) - math.log(2) - offset**2 / 2
    return torch.sigmoid(log_ratio + math.log(prior / (1 - prior)))
