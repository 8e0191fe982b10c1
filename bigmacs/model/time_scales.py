"""Whole time scales, drawn from their stated errors, and the ages that a core has on one and on the calendar."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch

from bigmacs.data.calibration import rough_ages
from bigmacs.data.cores import Core, Floats
from bigmacs.data.scale_errors import ScaleError
from bigmacs.model.likelihoods.ages import LEAST_ERROR
from sagpr.coupling.axes import bump_count, bumps, condition, reconcile
from sagpr.numerics.tensors import as_float64, normal, seeded

# Between knots this far apart in phase, a straight line loses under 1% of an error's σ.
_KNOT_PHASE = 0.25
_FEWEST_KNOTS = 40
# No stretch of a drawn scale is squeezed to less than this share of its length.
_LEAST_SLOPE = 0.05


class SmoothError:
    """An error e(age) = `design`(age) @ weights, with standard normal weights. Past its ages it stays as it ends.

    Its `name` seeds its draws, so that the cores on one scale have the same scale in the same draw.
    """

    def __init__(self, name: str, error: ScaleError) -> None:
        self.name, self.age, self.sigma = name, error.age, error.gentle()
        self.phase = (phase := error.phase()) - phase[0]
        self.count = bump_count(self.phase[-1])

    def design(self, age: Floats) -> Floats:
        """[K, count]."""
        phase = as_float64(np.interp(age, self.age, self.phase))
        return np.interp(age, self.age, self.sigma)[:, None] * bumps(phase, self.count).numpy()

    def knots(self, young: float, old: float) -> Floats:
        """Increasing ages over this range, between which the error is as good as straight."""
        first, last = np.interp([young, old], self.age, self.phase)
        by_phase = np.interp(np.arange(first, last, _KNOT_PHASE), self.phase, self.age).clip(young, old)
        return np.unique(np.r_[by_phase, np.linspace(young, old + 1e-6, _FEWEST_KNOTS)].round(7))

    def draws(self, count: int, seed: int) -> Floats:
        """[count, self.count]: weights from their prior."""
        return normal(seeded(seed, "time scale", self.name), count, self.count).numpy()


def in_order(knots: Floats, error: Floats) -> Floats:
    """The `error` [..., K] at the `knots`, raised wherever it would make them run backward."""
    least = (1 - _LEAST_SLOPE) * knots
    return np.maximum.accumulate(error + least, axis=-1) - least


def read_rows(points: Floats, knots: Floats, rows: Floats) -> Floats:
    """[L, N]: each of the `rows` [L, K] at the same `points`."""
    return np.array([np.interp(points, knots, row) for row in rows])


def calendar_dates(core: Core) -> tuple[Floats, Floats]:
    """The depth and the calendar σ (kyr) of each of a core's radiocarbon dates and then of each two-sided age."""
    ages = core.ages[np.isin(core.ages.kind, ("gaussian", "uniform"))]
    sigma = np.maximum(ages.error, LEAST_ERROR) / np.where(ages.kind == "uniform", 3**0.5, 1)
    return np.r_[core.radiocarbon.depth, ages.depth], np.r_[rough_ages(core)[1], sigma]


def added_error(error: SmoothError, core: Core, depth: Floats, draws: Floats, seed: int) -> tuple[Floats, Floats]:
    """Knots [K], and the error [L, K] that `draws` [L, N] still lack which were held by the core's dates.

    At a date that is only what the alignment took off the date's own variance. It grows with the distance from it.
    """
    knots, weights = error.knots(draws.min(), draws.max()), error.draws(len(draws), seed)
    dated, sigma = calendar_dates(core)
    if len(dated):
        at_dates = draws[:, np.searchsorted(depth, dated - 1e-7)]
        lacking = np.maximum(sigma**2 - at_dates.var(axis=0), (sigma / 3) ** 2)
        design, noise = as_float64(error.design(at_dates.mean(axis=0))), as_float64(np.diag(lacking))
        weights = weights @ condition(design, torch.zeros(len(dated), dtype=noise.dtype), noise)[1].numpy()
        knots = np.unique(np.r_[knots, at_dates.mean(axis=0).round(7)])
    return knots, in_order(knots, weights @ error.design(knots).T)


@dataclass(frozen=True)
class Reading:
    """One source of a core's ages: its dates, its δ18O or a proxy.

    Attributes:
        draws: [L, N] (kyr): the ages that it gives alone, on its own scale, at the depths to date.
        lag: How it leads or lags what it is aligned to.
        scale: The error of that one's time scale.
    """

    draws: Floats
    lag: SmoothError | None = None
    scale: SmoothError | None = None

    @property
    def errors(self) -> list[SmoothError]:
        """Those that it has."""
        return [each for each in (self.lag, self.scale) if each is not None]


class Errors:
    """The joint posterior of some readings' lags and scale errors. One that several have is theirs in common.

    Args:
        readings: Of one core.
        columns: The depths at which to compare them.
    """

    def __init__(self, readings: Sequence[Reading], columns: np.ndarray) -> None:
        self.errors = list({each.name: each for reading in readings for each in reading.errors}.values())
        starts = np.cumsum([0, *(each.count for each in self.errors)])
        self.slices = {each.name: slice(*starts[n : n + 2]) for n, each in enumerate(self.errors)}
        self.mean, self.root = np.zeros(starts[-1]), np.eye(starts[-1])
        self.sources = [(each.draws.mean(axis=0), each.lag, each.scale) for each in readings]
        self.precision = np.array([1 / each.draws.var(axis=0).clip(min=LEAST_ERROR**2) for each in readings])
        if len(readings) > 1 and self.errors:
            designs = [self._design(reading.errors, reading.draws[:, columns].mean(axis=0)) for reading in readings]
            seen = [as_float64(reading.draws[:, columns]) for reading in readings]
            self.mean, self.root = (each.numpy() for each in reconcile(seen, [*map(as_float64, designs)], LEAST_ERROR))

    def _design(self, errors: Sequence[SmoothError], age: Floats) -> Floats:
        design = np.zeros((len(age), len(self.mean)))
        for error in errors:
            design[:, self.slices[error.name]] = error.design(age)
        return design

    def expected(self, errors: Sequence[SmoothError], age: Floats) -> Floats:
        """Increasing ages, moved by the mean of these `errors`."""
        mean = sum(each.design(age) @ self.mean[self.slices[each.name]] for each in errors)
        return age + in_order(age, mean + np.zeros_like(age))

    def departures(self, count: int, seed: int) -> Floats:
        """[count, p]: draws of the weights, less their mean."""
        return np.hstack([np.empty((count, 0)), *(each.draws(count, seed) for each in self.errors)]) @ self.root

    def shares(self, draws: Floats) -> Floats:
        """[R, N]: how far each reading rules the `draws` [L, N] of all together.

        A record with several modes is vague alone, and sharp once dates have chosen one. So whatever precision the
        draws have gained beyond the readings' sum is that of the records.
        """
        records = self.precision * np.array([[lag is not None] for _, lag, _ in self.sources])
        gained = (1 / draws.var(axis=0).clip(min=LEAST_ERROR**2) - self.precision.sum(axis=0)).clip(min=0)
        precision = self.precision + gained * records / records.sum(axis=0)
        return precision / precision.sum(axis=0)

    def moves(self, shares: Floats, departures: Floats, *, lags: bool, scales: bool) -> Floats:
        """[L, N]: how `departures` move ages that were drawn at the mean errors: each source's by its `shares`."""
        total = np.zeros((len(departures), shares.shape[1]))
        for (age, lag, scale), share in zip(self.sources, shares, strict=True):
            for error in filter(None, (lag if lags else None, scale if scales else None)):
                knots = error.knots(age[0], age[-1])
                total += share * read_rows(age, knots, self.drawn(error, departures, knots))
        return total

    def drawn(self, error: SmoothError, weights: Floats, knots: Floats) -> Floats:
        """[L, K]: one error at the `knots`, for `weights` [L, p]."""
        return weights[:, self.slices[error.name]] @ error.design(knots).T
