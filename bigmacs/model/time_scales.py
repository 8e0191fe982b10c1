"""Lags and time-scale errors as Gaussian processes over age, and their posterior given a core's sources of ages."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bigmacs.arrays import Floats
from bigmacs.cores import Core, calendar_ages
from bigmacs.data import ScaleError
from bigmacs.evidence.radiocarbon import rough_ages
from bigmacs.model.likelihoods.ages import LEAST_ERROR
from bigmacs.model.shifts import order_preserving
from bigmacs.model.tie_points import two_sided
from sagpr.extension import as_float64, basis_size, normal, radial_basis, reconcile, seeded

# Between knots this far apart in warped age, a straight line loses under 1% of an error's σ.
_KNOT_SPACING = 0.25
_FEWEST_KNOTS = 40


class SmoothError:
    """An age error e(age) = `design`(age) @ weights, with standard normal weights. It is constant beyond its ages.

    Its `name` seeds its draws, so that the cores on one scale have the same scale in the same draw.
    """

    def __init__(self, name: str, error: ScaleError) -> None:
        self.name, self.age, self.sigma = name, error.age, error.lipschitz_sigma()
        self.warped = (warped := error.warped_age()) - warped[0]
        self.count = basis_size(self.warped[-1])

    @staticmethod
    def lag(name: str, age: Floats, sigma: float) -> "SmoothError":
        """A record's lead or lag on its target, with this prior σ (kyr), over these increasing ages."""
        return SmoothError(name, ScaleError(age, np.full(len(age), sigma), "smooth"))

    def design(self, age: Floats) -> Floats:
        """[K, count]: the design matrix, which takes the weights to the error (kyr) at each of K ages."""
        warped = as_float64(np.interp(age, self.age, self.warped))
        return np.interp(age, self.age, self.sigma)[:, None] * radial_basis(warped, self.count).numpy()

    def knots(self, young: float, old: float) -> Floats:
        """Increasing ages from `young` to `old`, close enough for linear interpolation of the error."""
        first, last = np.interp([young, old], self.age, self.warped)
        spaced = np.interp(np.arange(first, last, _KNOT_SPACING), self.warped, self.age).clip(young, old)
        return np.unique(np.r_[spaced, np.linspace(young, old + 1e-6, _FEWEST_KNOTS)].round(7))

    def at(self, ages: Floats, weights: Floats) -> Floats:
        """[L, N]: the error (kyr) for each draw of the `weights` [L, count], at its own `ages` [L, N]."""
        knots, errors = self.knots(ages.min(), ages.max()), np.empty(ages.shape)
        for draw, at_knots in enumerate(weights @ self.design(knots).T):
            errors[draw] = np.interp(ages[draw], knots, at_knots)
        return errors

    def draws(self, count: int, seed: int) -> Floats:
        """[count, self.count]: draws of the basis functions' weights from their standard normal prior."""
        return normal(seeded(seed, "time scale", self.name), count, self.count).numpy()


def calendar_dates(core: Core) -> tuple[Floats, Floats]:
    """The depth and the calendar σ (kyr) of each of a core's radiocarbon dates and then of each two-sided age.

    Ties are not among them, since they are on a target's time scale.
    """
    ages = two_sided(calendar_ages(core.with_tables(ties=core.ties[:0])))
    sigma = np.maximum(ages.error, LEAST_ERROR) / np.where(ages.kind == "uniform", 3**0.5, 1)
    return np.r_[core.radiocarbon.depth, ages.depth], np.r_[rough_ages(core)[1], sigma]


class AgeSource(NamedTuple):
    """One source of a core's ages: its dates, its ties, its δ18O or a proxy.

    Attributes:
        draws: [L, N] (kyr): the ages that it gives alone, on its target's time scale, at the depths to date.
        lag: Its lead or lag on its target.
        scale: The error of its target's time scale.
        is_calendar: Whether it is the core's dates, which have no target.
    """

    draws: Floats
    lag: SmoothError | None = None
    scale: SmoothError | None = None
    is_calendar: bool = False

    @property
    def errors(self) -> list[SmoothError]:
        """The lag and the time-scale error, as far as this source has them."""
        return [each for each in (self.lag, self.scale) if each is not None]


class SourceErrors:
    """The joint Gaussian posterior of the weights [p] of all the lags and time-scale errors of a core's `sources`.

    The sources must give the same ages at the depths in `columns`. Errors with the same name are one error.
    """

    def __init__(self, sources: Sequence[AgeSource], columns: np.ndarray) -> None:
        self.errors = list({each.name: each for source in sources for each in source.errors}.values())
        starts = np.cumsum([0, *(each.count for each in self.errors)])
        self.slices = {each.name: slice(*starts[n : n + 2]) for n, each in enumerate(self.errors)}
        self.mean, self.root = np.zeros(starts[-1]), np.eye(starts[-1])
        self.sources = [each._replace(draws=each.draws.mean(axis=0, keepdims=True)) for each in sources]
        self.precision = np.array([1 / each.draws.var(axis=0).clip(min=LEAST_ERROR**2) for each in sources])
        if len(sources) > 1 and self.errors:
            designs = [as_float64(self._design(each.errors, each.draws[:, columns].mean(axis=0))) for each in sources]
            seen = [as_float64(each.draws[:, columns]) for each in sources]
            self.mean, self.root = (each.numpy() for each in reconcile(seen, designs, LEAST_ERROR))

    def _design(self, errors: Sequence[SmoothError], age: Floats) -> Floats:
        """[len(age), p]: the design matrix that takes all the weights to the sum of these `errors` at each age."""
        design = np.zeros((len(age), len(self.mean)))
        for error in errors:
            design[:, self.slices[error.name]] = error.design(age)
        return design

    def corrected(self, errors: Sequence[SmoothError], age: Floats) -> Floats:
        """The increasing ages `age` plus the posterior mean of these `errors`, still in order."""
        mean = sum(each.design(age) @ self.mean[self.slices[each.name]] for each in errors)
        return age + order_preserving(age, mean + np.zeros_like(age))

    def centred_draws(self, count: int, seed: int) -> Floats:
        """[count, p]: posterior draws of the errors' weights, less their mean."""
        return np.hstack([np.empty((count, 0)), *(each.draws(count, seed) for each in self.errors)]) @ self.root

    def precision_weights(self, draws: Floats) -> Floats:
        """[sources, N]: each source's fraction of the precision of the `draws` [L, N] of the joint alignment.

        A record was aligned alone under a prior from the dates, so its own precision repeats theirs. And one with
        several modes is vague alone, but sharp once dates have chosen one. So the records and the ties share whatever
        precision the draws have beyond that of the dates.
        """
        dates = self.precision * np.array([[each.is_calendar] for each in self.sources])
        records, joint = self.precision - dates, 1 / draws.var(axis=0).clip(min=LEAST_ERROR**2)
        precision = dates + (joint - dates.sum(axis=0)).clip(min=0) * records / records.sum(axis=0)
        return precision / precision.sum(axis=0)

    def age_shifts(self, precision_weights: Floats, centred: Floats, *, lags: bool, scales: bool) -> Floats:
        """[L, N]: the sources' lags and/or scale errors (kyr) in draws from `centred_draws`, averaged by precision."""
        design = np.zeros((precision_weights.shape[1], len(self.mean)))
        for (ages, lag, scale, _), weight in zip(self.sources, precision_weights, strict=True):
            errors = [*filter(None, (lag if lags else None, scale if scales else None))]
            design += weight[:, None] * self._design(errors, ages[0])
        return centred @ design.T
