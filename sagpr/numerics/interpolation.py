"""Linear interpolation, and the search for the interval between knots that holds a point."""

import numpy as np
import torch
from torch import Tensor

from sagpr.numerics import compiled
from sagpr.numerics.compiled import Array, array, loop


def columns_at(table: Tensor, index: Tensor) -> Tensor:
    """The columns `table[:, index]`, gathered several times as fast as by indexing."""
    return table.gather(1, index.expand(len(table), -1))


def interval_indices(points: Tensor, knots: Tensor) -> Tensor:
    """Row by row, the index of the left knot of each point's nearest interval. `points` is [L, N], `knots` [L, G]."""
    if not compiled.applies(points, knots):
        return torch.searchsorted(knots, points.detach().contiguous()).sub_(1).clamp_(0, knots.shape[1] - 2)
    places, fractions = np.empty(points.shape, np.uint32), np.empty(points.shape[1])
    for some, own, into in zip(array(points), array(knots), places, strict=True):
        _locate(some, own, False, into, fractions)
    return torch.from_numpy(places.astype(np.int64))


def interpolate(points: Tensor, knots: Tensor, *columns: Tensor, even: bool = False) -> list[Tensor]:
    """Interpolate each of `columns`, the values [G] at the `knots` [G], linearly at `points`, constant beyond the ends.

    `even` promises evenly spaced knots, which saves the search.
    """
    last = len(knots) - 1
    fits = last > 0 and all(column.shape == knots.shape for column in columns)
    if fits and points.dtype == torch.float64 and compiled.applies(points, knots, *columns):
        flat = array(points).reshape(-1)
        places, fractions = np.empty(len(flat), np.uint32), np.empty(len(flat))
        _locate(flat, array(knots), even, places, fractions)
        return [torch.from_numpy(_lerp(array(each), places, fractions).reshape(points.shape)) for each in columns]
    if even:
        fraction = ((points - knots[0]) * (last / (knots[-1] - knots[0]))).clamp(0, last)
        left = fraction.detach().long().clamp_(max=last - 1)
        fraction = fraction - left
    else:
        left = torch.searchsorted(knots, points.detach().contiguous()).sub_(1).clamp_(0, last - 1)
        fraction = ((points - knots.take(left)) / knots.diff().take(left)).clamp(0, 1)
    return [torch.addcmul(column.take(left), fraction, column.diff().take(left)) for column in columns]


@loop
def _locate(points: Array, knots: Array, even: bool, places: Array, fractions: Array) -> None:
    """Write each point's interval of `knots` to `places`, and how far along it (0 to 1) the point is to `fractions`."""
    last = len(knots) - 1
    if even:
        start, density = knots[0], last / (knots[last] - knots[0])
        for index in range(len(points)):
            along = (points[index] - start) * density
            along = 0.0 if along < 0 else last if along > last else along
            left = np.uint32(along if along < last - 1 else last - 1)
            places[index], fractions[index] = left, along - left
        return
    low = 0
    for index in range(len(points)):
        # Neighbouring points are mostly near each other, so the search gallops out from the last one's place.
        point, high, stride = points[index], low + 1, 1
        while low > 0 and knots[low] >= point:
            low, high, stride = max(0, low - stride), low, 2 * stride
        while high < last and knots[high] < point:
            low, high, stride = high, min(last, high + stride), 2 * stride
        while high - low > 1:
            middle = (low + high) >> 1
            below = knots[np.uint64(middle)] < point
            low, high = middle if below else low, high if below else middle
        fraction = (point - knots[low]) / (knots[high] - knots[low])
        places[index], fractions[index] = low, 0.0 if fraction < 0 else 1.0 if fraction > 1 else fraction


@loop
def _lerp(column: Array, places: Array, fractions: Array) -> Array:
    """Interpolate `column` linearly, at the `fractions` of the intervals with the indices `places`."""
    values, following = np.empty(len(places)), column[1:]
    for index in range(len(places)):
        left = column[places[index]]
        values[index] = left + fractions[index] * (following[places[index]] - left)
    return values
