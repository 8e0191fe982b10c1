"""Thin a core's depths to a weighted few, so that a summary costs the same however densely it was sampled."""

import numpy as np
from numpy.typing import NDArray

from bigmacs.arrays import Floats


def spread(depth: Floats, most: int) -> NDArray[np.intp]:
    """The indices of at most `most` of the increasing depths, about evenly spaced, with the first and the last."""
    if len(depth) <= most:
        return np.arange(len(depth))
    return np.unique(np.searchsorted(depth, np.linspace(depth[0], depth[-1], most)))


def thickness_shares(depth: Floats) -> Floats:
    """The share of the core's thickness that lies nearest to each of the increasing depths."""
    if depth[0] == depth[-1]:
        return np.full(len(depth), 1 / len(depth))
    return np.diff(np.r_[depth[0], (depth[1:] + depth[:-1]) / 2, depth[-1]]) / (depth[-1] - depth[0])
