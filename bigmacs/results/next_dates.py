"""Greedy experimental design: where one more date would shrink a core's intervals most.

Each draw in turn is taken for the truth, and a date is simulated from it. Draws with like dates make a quantile bin,
which stands for the posterior given that date, once the linear trend with the date is removed. So a date may choose
between modes as well as narrow one. The best depth leaves the least standard deviation, averaged over the bins and
over the core's thickness. The residuals in the bins then serve as the draws for the next pick.
A candidate is a depth that could be dated. In shapes, L counts the draws, M the candidates, and J the depths over which
the standard deviation is averaged, weighted by their `shares` [J] of the thickness.
"""

import bisect
from collections.abc import Callable

import numpy as np
import pandas as pd

from bigmacs.arrays import Floats
from bigmacs.results.new_date import NewDate
from bigmacs.results.thinning import spread, thickness_shares

# The gain changes slowly with depth, so candidates 2.5% of their range apart lose next to nothing.
_MOST_CANDIDATES = 40
# The depths over which a width is averaged: two or three between the dates of a well-dated core.
_MOST_TARGETS = 64
# More draws would cost time, and not change a pick.
_MOST_DRAWS = 2000
# A bin needs about this many draws for its trend and its standard deviation. Ten bins part five modes.
_BIN_SIZE = 50
_MOST_BINS = 10
# With L draws, and ages that move as one, the best of 20 useless dates seems to take less than this / L off the
# standard deviation in 9 simulated cores of 10, even if the ages are skewed or have two modes.
_CHANCE_GAIN = 20.0


def choose_dates(
    depth: Floats, draws: Floats, candidates: Floats, ages: Floats, count: int, date: NewDate, error: float | None
) -> pd.DataFrame:
    """Choose `count` depths to date, each to narrow the intervals of `draws` [L, N] most: see `AgeModel.next_dates`.

    The `candidates` [M] (m) have the `ages` [L, M]. A date has the Gaussian `error` (kyr), or else is like `date`.
    """
    random = np.random.default_rng(0)
    # Shuffled, since equal dates keep their order, and draws may come sorted by their mode.
    rows = random.permutation(len(draws))[:_MOST_DRAWS]
    targets = spread(depth, _MOST_TARGETS)
    shares, too_old = thickness_shares(depth[targets]), ages > date.limit
    core, sampled = _winsorised(draws[:, targets][rows]), _winsorised(ages[rows])

    def simulate(columns: list[int]) -> Floats:
        """Simulated dates [M, L] at the candidates `columns`, less what earlier dates predict."""
        expected = sampled[:, columns]
        if error is not None:
            return (expected + error * random.standard_normal((len(rows), 1))).T
        return _censored_dates(expected, date.errors(ages[:, columns], random)[rows], too_old[:, columns][rows]).T

    untried, picks, shrinkage = list(range(len(candidates))), [], []
    remaining = 1.0
    for _ in range(min(count, len(candidates))):
        gains = _sd_reductions(core, simulate(untried), shares)
        picks.append(untried.pop(int(gains.argmax())))
        ratio = 1.0
        if gains.max() > _chance_reduction(core, shares):
            # A fresh date, so that the luck which won the pick is not counted as its gain.
            (dates,), useless = simulate(picks[-1:]), random.random(len(rows))
            before = _residuals_given(core, useless)
            core, sampled = _residuals_given(core, dates), _residuals_given(sampled, dates)
            ratio = min(float(_width_95(core) @ shares / (_width_95(before) @ shares)), 1.0)
        shrinkage.append(remaining * (1 - ratio))
        remaining *= ratio
    table = {"age": np.median(ages[:, picks], axis=0), "shrinkage": shrinkage, "too_old": too_old[:, picks].mean(0)}
    return pd.DataFrame(table, pd.Index(candidates[picks], name="depth"))


def thin_candidates(candidates: Floats, ages_at: Callable[[Floats], Floats], limit: float, count: int) -> Floats:
    """Up to 40 evenly spaced `candidates` (m) that may be younger than `limit` (kyr), plus others to reach `count`."""
    # Age rises with depth, so a few depths show where the limit lies.
    end = bisect.bisect_left(candidates, True, key=lambda depth: _limits_95(ages_at(np.array([depth])))[0, 0] > limit)
    within = candidates[:end]
    chosen = within[spread(within, _MOST_CANDIDATES)]
    return np.r_[chosen, np.setdiff1d(candidates, chosen)[: max(count - len(chosen), 0)]]


def _limits_95(ages: Floats) -> Floats:
    """The lower and upper 95% limits [2, M] of each column of `ages` [L, M]."""
    tail = round(0.025 * (len(ages) - 1))
    return np.sort(np.ascontiguousarray(ages.T), axis=1)[:, [tail, -1 - tail]].T


def _width_95(ages: Floats) -> Floats:
    return np.ptp(_limits_95(ages), axis=0)


def _winsorised(ages: Floats) -> Floats:
    """The `ages` [L, M] centred, and clipped far outside their 95% interval so that outliers sway no variance."""
    low, high = _limits_95(ages)
    # Single precision halves the time of all that follows, and errs by far less than the draws do.
    return np.ascontiguousarray((ages - (low + high) / 2).clip(low - high, high - low), dtype=np.float32)


def _censored_dates(expected: Floats, errors: Floats, too_old: np.ndarray) -> Floats:
    """Simulated radiocarbon dates [L, M], `expected` plus `errors`, censored to one old value where `too_old`."""
    # A wild date would flatten its bin's trend. Three median errors are 2σ.
    margin = 3 * np.median(np.abs(errors[:_BIN_SIZE]), axis=0)
    low, high = expected.min(axis=0) - margin, expected.max(axis=0) + margin
    return np.where(too_old, high, (expected + errors).clip(low, high))


def _quantile_bins(dates: Floats) -> tuple[np.ndarray, Floats]:
    """Sort simulated `dates` [M, L] into G bins of n: (draw indices, centred unit-norm dates), each [M, G, n]."""
    draws = dates.shape[1]
    bins = int(np.clip(draws // _BIN_SIZE, 1, _MOST_BINS))
    dates = dates[:, : draws - draws % bins]
    members = np.argsort(dates, axis=1)
    trend = np.take_along_axis(dates, members, axis=1).reshape(len(dates), bins, -1)
    # Less its first value, a bin of equal dates is exactly 0.
    trend = trend - trend[..., :1]
    trend -= trend.mean(axis=2, keepdims=True)
    length = np.linalg.norm(trend, axis=2, keepdims=True)
    return members.reshape(trend.shape), trend / np.where(length > 0, length, 1)


def _sd_reductions(ages: Floats, dates: Floats, shares: Floats) -> Floats:
    """The share [M] of the standard deviation of `ages` [L, J] that each row of simulated `dates` [M, L] explains."""
    # Dates that are the draws' numbers tell nothing. Measuring against them cancels the bias of small bins.
    members, trend = _quantile_bins(np.vstack([dates, np.arange(len(ages))]))
    basis = np.stack([trend, np.full_like(trend, trend.shape[2] ** -0.5)], axis=2, dtype=np.float32)
    squares = np.empty((*members.shape[:2], ages.shape[1]))
    for row, (rows, vectors) in enumerate(zip(members, basis, strict=True)):
        grouped = ages.take(rows, axis=0)
        squares[row] = np.einsum("gnj,gnj->gj", grouped, grouped) - np.square(vectors @ grouped).sum(axis=1)
    deviation = np.sqrt(squares.clip(0)).mean(axis=1) @ shares
    if deviation[-1] == 0:
        return np.zeros(len(dates))
    return (1 - deviation[:-1] / deviation[-1]) * (np.ptp(dates, axis=1) > 0)


def _chance_reduction(ages: Floats, shares: Floats) -> float:
    """The share of the standard deviation of `ages` [L, J] that a useless date could seem to explain by chance."""
    covariance = np.atleast_2d(np.cov(ages, rowvar=False, bias=True, dtype=ages.dtype))
    deviation = np.sqrt(covariance.diagonal())
    if not (total := shares @ deviation):
        return np.inf
    weights = shares / np.where(deviation > 0, deviation, 1)
    return float(_CHANCE_GAIN / len(ages) * np.sqrt(weights @ covariance**2 @ weights) / total)


def _residuals_given(ages: Floats, dates: Floats) -> Floats:
    """The residuals [L, J] of `ages` regressed on simulated `dates` [L] by quantile bin, scaled to the bins' mean σ."""
    (members,), (trend,) = _quantile_bins(dates[None])
    left = ages[members]
    left -= left.mean(axis=1, keepdims=True)
    trend = trend.astype(ages.dtype)
    left -= trend[..., None] * (trend[:, None] @ left)
    deviation = left.std(axis=1, keepdims=True)
    after = np.zeros_like(ages)
    after[members] = left * (deviation.mean(axis=0) / np.where(deviation > 0, deviation, 1))
    return after
