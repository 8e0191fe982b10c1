"""The distinct alignments, or posterior modes, among the draws of a core's ages, and the date that would part them.

In shapes, L counts the draws, N the core's depths, and K the alignments.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import log_ndtr, logsumexp

from bigmacs.arrays import Floats
from bigmacs.cores import Slumps
from bigmacs.evidence.slumps import in_slumps
from bigmacs.results.intervals import summarise
from bigmacs.results.new_date import NewDate
from bigmacs.results.thinning import spread, thickness_shares
from sagpr.extension import ModeFinder

Indices = NDArray[np.intp]

_Z_95 = 1.96
# More cannot be told apart in one figure.
_MOST_ALIGNMENTS = 5
# A mode that is missed differs along less than 1% of the core.
_MOST_DEPTHS = 100
# A rarer mode lies outside the 95% interval, and is known from too few draws. The blur (kyr) fills the valley between a
# calibration curve's wiggles under 1 kyr apart.
_FINDER = ModeFinder(least_share=0.02, least_evidence=17.0, blur=0.25)
# Radiocarbon is easier to come by than other dates, so it is preferred if it confuses two alignments at most this much
# more often: about as often as a date is wild anyway.
_RADIOCARBON_ALLOWANCE = 0.01


@dataclass(frozen=True, eq=False, repr=False)
class DistinctAlignment:
    """One mode of the posterior of a core's ages: a distinct way in which its data can be read.

    Attributes:
        probability: The share of all the draws that belong to this mode.
        ages: The table of `AgeModel.ages`, over this mode's draws alone.
        members: The row indices in `AgeModel.draws` of this mode's draws.
    """

    probability: float
    ages: pd.DataFrame
    members: Indices

    def __repr__(self) -> str:
        top, base = self.ages["median"].iloc[[0, -1]]
        return f"DistinctAlignment({self.probability:.0%}, {top:.2f} to {base:.2f} ka, {len(self.members)} draws)"


def find_alignments(depth: Floats, draws: Floats) -> tuple[DistinctAlignment, ...]:
    """Cluster the `draws` [L, N] (kyr) at the increasing `depth` [N] into distinct alignments, likeliest first.

    There are at most five. Where more could be told apart, the splits that move the ages most along the core
    are made, and the lesser modes stay merged.
    """
    columns = spread(depth, _MOST_DEPTHS)
    groups = _FINDER.modes(draws[:, columns], thickness_shares(depth[columns]), _MOST_ALIGNMENTS)
    index = pd.Index(depth, name="depth")
    return tuple(DistinctAlignment(len(rows) / len(draws), summarise(draws[rows], index), rows) for rows in groups)


def find_deciding_depth(alignments: Sequence[DistinctAlignment], slumps: Slumps, date: NewDate) -> float:
    """The depth (m), outside the `slumps`, at which a new `date` is least likely to confuse two of the `alignments`.

    Past the reach of radiocarbon, a date of another kind is taken to be as precise as radiocarbon is at its limit.
    """
    depth = alignments[0].ages.index.to_numpy()
    slumped = in_slumps(depth, slumps)
    allowed = slumped if slumped.all() else ~slumped
    tables = [each.ages[allowed] for each in alignments]
    low, median, high = (np.array([table[name] for table in tables]) for name in ("lower_95", "median", "upper_95"))
    # A new date's σ below and above each alignment's median: [K, N].
    down, up = (np.hypot(reach / _Z_95, date.sigma(median)) for reach in (median - low, high - median))
    first, second = np.triu_indices(len(alignments), 1)
    gap = median[second] - median[first]
    apart = np.abs(gap) / np.where(gap > 0, up[first] + down[second], down[first] + up[second])
    # In logs, so that among depths that all decide, the one with the widest margin wins.
    weights = np.array([each.probability for each in alignments])
    pairs = weights[first] * weights[second]
    confusion = logsumexp(log_ndtr(-apart), axis=0, b=pairs[:, None] / pairs.sum())
    good = np.exp(confusion) <= np.exp(confusion.min()) + _RADIOCARBON_ALLOWANCE
    if (preferred := good & radiocarbon_decides(median, date)).any():
        confusion[~preferred] = np.inf
    return float(depth[allowed][confusion.argmin()])


def radiocarbon_decides(medians: Floats, date: NewDate) -> NDArray[np.bool_]:
    """Whether 14C can tell K alignments apart: true where at most one of their `medians` [K, ...] is too old."""
    return (medians > date.limit).sum(axis=0) <= 1
