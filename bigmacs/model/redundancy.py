"""How far a core's records tell the same story, errors and all, and so how much each may count."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from torch import Tensor

from bigmacs.data.cores import Floats

FEWEST_IN_COMMON = 5


@dataclass(frozen=True)
class RecordResiduals:
    """A record at its increasing positions `at`: what its target predicts, and the rest. NaN where that has no data."""

    at: Floats
    fitted: Floats
    rest: Floats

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

    def reaches(self, at: Floats) -> np.ndarray:
        """Whether it tells anything at each of these positions."""
        return np.isfinite(np.interp(at, self.at, self.fitted, left=np.nan, right=np.nan))

    def averaged(self, at: Floats) -> Floats:
        """[2, n]: what is fitted and the rest, averaged over the values that lie nearest to each of these positions."""
        rows = np.isfinite(self.fitted) & (self.at >= at[0]) & (self.at <= at[-1])
        nearest = np.searchsorted((at[1:] + at[:-1]) / 2, self.at[rows])
        count = np.bincount(nearest, minlength=len(at))
        return np.array(
            [
                np.where(
                    count, np.bincount(nearest, each[rows], len(at)) / count.clip(min=1), np.interp(at, self.at, each)
                )
                for each in (self.fitted, self.rest)
            ]
        )


def _likeness(first: RecordResiduals, second: RecordResiduals) -> float:
    """The correlation of the errors that two records make in an age, from 0 to 1, at the sparser one's positions."""
    at = min((each.at[first.reaches(each.at) & second.reaches(each.at)] for each in (first, second)), key=len)
    if len(at := np.unique(at)) < FEWEST_IN_COMMON:
        return 0.0
    with np.errstate(invalid="ignore", divide="ignore"):
        signal, errors = (
            np.corrcoef(*pair)[0, 1] for pair in zip(first.averaged(at), second.averaged(at), strict=True)
        )
    return max(0.0, float(np.nan_to_num(np.sign(signal) * errors)))


def lag_groups(records: Sequence[RecordResiduals]) -> list[int]:
    """For each record, the first one that shares most of its errors, and so its lag too. Most are their own."""
    first: list[int] = []
    for number, record in enumerate(records):
        first.append(next((first[n] for n in range(number) if _likeness(records[n], record) > 0.5), number))
    return first


def tempering_weights(records: Sequence[RecordResiduals], fixed: int) -> list[Floats]:
    """The power of each value of each record. The first `fixed` keep theirs, and the others make up for that.

    Two records whose errors correlate by c tell 2 / (1 + c) times as much as one, where both reach.
    """
    likeness = np.eye(len(records))
    for one, other in itertools.combinations(range(len(records)), 2):
        likeness[one, other] = likeness[other, one] = _likeness(records[one], records[other])
    powers = []
    for number, (record, row) in enumerate(zip(records, likeness, strict=True)):
        beside = np.array(
            [c * each.reaches(record.at) * (each is not record) for c, each in zip(row, records, strict=True)]
        )
        told = (1 - beside[:fixed].sum(axis=0)).clip(min=0) / (1 + beside.sum(axis=0))
        powers.append(told if number >= fixed else np.ones(len(record.at)))
    return powers
