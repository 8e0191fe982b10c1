"""The distinct alignments, or posterior modes, among the draws of a core's ages, found by divisive clustering.

Two sets of draws are distinct alignments if, at some depth, a valley parts their ages: a range that holds far fewer
draws per kyr than a range on each side of it. No density with one mode has such a valley, however wide, skewed or
heavy-tailed it is. The draws are cut at the valley that matters most, and then each part is searched again.
In shapes, L counts the draws, N the core's depths, J those that are searched, and K the alignments.
"""

import math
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

Indices = NDArray[np.intp]

_Z_95 = 1.96
# More cannot be told apart in one figure.
_MOST_ALIGNMENTS = 5
# A rarer mode lies outside the 95% interval, and is known from too few draws.
_LEAST_SHARE = 0.02
# A mode that is missed differs along less than 1% of the core.
_MOST_DEPTHS = 100
# Ages are blurred by this σ (kyr), which fills the valley between a calibration curve's wiggles under 1 kyr apart.
_BLUR = 0.25
# A valley's density is below this share of the peaks'. Two equal Gaussians reach it 3.7σ apart.
_VALLEY_DEPTH = 0.35
# The log likelihood ratio by which a valley must beat a level density. Where the density is level, which is the worst
# case, chance passes 11 at one depth in 1,000 in simulations, and each further 2 makes that ten times rarer.
_LEAST_EVIDENCE = 17.0
# The ages are cut into bins of equal count, four for the rarest mode. These are the bins in a valley and in the peaks
# beside it: few find a rare mode across an empty gap, and many a shallow valley between common ones.
_BINS = 200
_SCALES = ((1, 3), (1, 5), (3, 7), (3, 20), (10, 20), (20, 40))
# Cuts that move the ages this nearly as far as the best are taken for the same, and the cleanest of them is made.
_AS_GOOD = 0.9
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


@dataclass(frozen=True)
class _Cluster:
    """The indices of some draws, with their best split, if any: a mask of the `older` draws, and a score (kyr)."""

    members: Indices
    older: NDArray[np.bool_] | None = None
    importance: float = 0.0


def find_alignments(depth: Floats, draws: Floats) -> tuple[DistinctAlignment, ...]:
    """Cluster the `draws` [L, N] (kyr) at the increasing `depth` [N] into distinct alignments, likeliest first.

    There are at most five. Where more could be told apart, the splits that move the ages most along the core
    are made, and the lesser modes stay merged.
    """
    columns = spread(depth, _MOST_DEPTHS)
    ages, shares = np.ascontiguousarray(draws[:, columns].T), thickness_shares(depth[columns])
    blur = np.random.default_rng(0).normal(0, _BLUR, len(draws))
    parts = [_with_best_split(np.arange(len(draws)), ages, blur, shares)]
    while len(parts) < _MOST_ALIGNMENTS and (cut := max(parts, key=lambda part: part.importance)).older is not None:
        halves = [_with_best_split(cut.members[side], ages, blur, shares) for side in (~cut.older, cut.older)]
        parts = [part for part in parts if part is not cut] + halves
    index = pd.Index(depth, name="depth")
    groups = sorted((part.members for part in parts), key=len, reverse=True)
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


def _with_best_split(members: Indices, all_ages: Floats, blur: Floats, shares: Floats) -> _Cluster:
    """The cluster of the draws `members` of `all_ages` [J, L], with its best split at a valley of density, if any."""
    ages, total = all_ages[:, members], all_ages.shape[1]
    ranked = np.sort(ages + blur[members], axis=1)
    evidence, valley = _clearest_valleys(ranked, math.ceil(total / _BINS))
    older = ages > valley[:, None]
    count = older.sum(axis=1)
    found = (evidence > _LEAST_EVIDENCE) & (np.minimum(count, len(members) - count) >= _LEAST_SHARE * total)
    if not found.any():
        return _Cluster(members)
    older, evidence = older[found], evidence[found]
    # A cut matters by how far it moves a draw's expected age, summed over the draws and averaged over the core.
    # The farthest draws are pulled in, so that a few wild ones do not decide.
    tail = int(_LEAST_SHARE / 2 * total)
    winsorised = ages.clip(ranked[:, [tail]], ranked[:, [-1 - tail]])
    importance = shares @ np.abs((winsorised - winsorised.mean(axis=1, keepdims=True)) @ older.T.astype(float))
    best = np.argmax(evidence * (importance >= _AS_GOOD * importance.max()))
    return _Cluster(members, older[best], float(importance[best]))


def _clearest_valleys(ranked: Floats, step: int) -> tuple[Floats, Floats]:
    """(log likelihood ratio [J], age [J]) of the clearest valley of density in each row of sorted ages [J, L]."""
    # Centred, so that the draws that fill no bin are shared between the two tails.
    edges = ranked[:, (ranked.shape[1] - 1) % step // 2 :: step]
    rows, bins = np.arange(len(edges)), edges.shape[1] - 1
    evidence, age = np.zeros((2, len(edges)))
    for valley, peak in _SCALES:
        if (places := bins - valley - 2 * peak + 1) < 1:
            continue
        # A mean width of bins is the inverse of a density.
        peaks = (edges[:, peak:] - edges[:, :-peak]) / peak
        before = np.minimum.accumulate(peaks, axis=1)[:, :places]
        after = np.minimum.accumulate(peaks[:, ::-1], axis=1)[:, :places][:, ::-1]
        low, high = edges[:, peak : peak + places], edges[:, peak + valley : peak + valley + places]
        contrast = (high - low) / valley / np.maximum(before, after)
        place = contrast.argmax(axis=1)
        ratio = contrast[rows, place].clip(1)
        # The gaps between sorted draws are exponential: this is their log likelihood with two means, less with one.
        gain = (valley + peak) * np.log((valley * ratio + peak) / (valley + peak)) - valley * np.log(ratio)
        gain *= step * (ratio > 1 / _VALLEY_DEPTH)
        within = np.take_along_axis(edges, peak + place[:, None] + np.arange(valley + 1), axis=1)
        emptiest = np.diff(within).argmax(axis=1)
        age = np.where(gain > evidence, (within[rows, emptiest] + within[rows, emptiest + 1]) / 2, age)
        evidence = np.maximum(gain, evidence)
    return evidence, age
