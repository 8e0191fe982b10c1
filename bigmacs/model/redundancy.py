"""Temper the likelihoods of a core's proxy records where their residuals correlate, so that a copy adds nothing."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from torch import Tensor

from bigmacs.arrays import Floats

FEWEST_IN_COMMON = 5


class RecordResiduals(NamedTuple):
    """A record's `fitted` values and `residuals` at the increasing positions `at`; NaN off its target's data."""

    at: Floats
    fitted: Floats
    residuals: Floats

    @staticmethod
    def of(positions: Tensor, observed: Tensor, target: Tensor) -> "RecordResiduals":
        """The linear regression of a record's `observed` values on those of its `target`."""
        at, values, fitted = (each.cpu().numpy() for each in (positions, observed, target))
        known = np.isfinite(fitted)
        if known.sum() < FEWEST_IN_COMMON or not np.ptp(fitted[known]):
            return RecordResiduals(at, np.full(len(at), np.nan), values)
        slope, level = np.polyfit(fitted[known], values[known], 1)
        fitted = level + slope * fitted
        return RecordResiduals(at, fitted, values - fitted)

    def covers(self, at: Floats) -> np.ndarray:
        """Whether the record has a fitted value around each of these positions."""
        return np.isfinite(np.interp(at, self.at, self.fitted, left=np.nan, right=np.nan))

    def averaged(self, at: Floats) -> Floats:
        """[2, n]: the fitted values and the residuals, averaged over the values nearest to each of these positions."""
        rows = np.isfinite(self.fitted) & (self.at >= at[0]) & (self.at <= at[-1])
        nearest = np.searchsorted((at[1:] + at[:-1]) / 2, self.at[rows])
        count = np.bincount(nearest, minlength=len(at))
        columns = self.fitted, self.residuals
        means = [np.bincount(nearest, each[rows], len(at)) / count.clip(min=1) for each in columns]
        return np.where(count, means, [np.interp(at, self.at, each) for each in columns])


def _residual_correlation(first: RecordResiduals, second: RecordResiduals) -> float:
    """The cross-correlation of two records' residuals, from 0 to 1, signed by that of their fitted values."""
    at = min((each.at[first.covers(each.at) & second.covers(each.at)] for each in (first, second)), key=len)
    if len(at := np.unique(at)) < FEWEST_IN_COMMON:
        return 0.0
    with np.errstate(invalid="ignore", divide="ignore"):
        fitted, residuals = (np.corrcoef(pair)[0, 1] for pair in np.stack([first.averaged(at), second.averaged(at)], 1))
    return max(0.0, float(np.nan_to_num(np.sign(fitted) * residuals)))


def lag_groups(records: Sequence[RecordResiduals]) -> list[int]:
    """For each record, the index of the first whose residuals correlate with its own by over 0.5. They share a lag."""
    first: list[int] = []
    for number, record in enumerate(records):
        first.append(next((first[n] for n in range(number) if _residual_correlation(records[n], record) > 0.5), number))
    return first


def tempering_weights(records: Sequence[RecordResiduals], fixed: int) -> list[Floats]:
    """Each value's tempering power: 1 in the first `fixed` records, else (1 - Σ c over those) / (1 + Σ c over all).

    c is the residual correlation with another record there. A pair holds 2 / (1 + c) times the information of one.
    """
    correlation = np.eye(len(records))
    for one, other in itertools.combinations(range(len(records)), 2):
        correlation[one, other] = correlation[other, one] = _residual_correlation(records[one], records[other])
    powers = []
    for number, (record, row) in enumerate(zip(records, correlation, strict=True)):
        beside = row[:, None] * np.array([each.covers(record.at) & (each is not record) for each in records])
        power = (1 - beside[:fixed].sum(axis=0)).clip(min=0) / (1 + beside.sum(axis=0))
        powers.append(power if number >= fixed else np.ones(len(record.at)))
    return powers
