"""Rough ages and rates straight from a core's dates. They only start the sampler off; none is evidence."""

from dataclasses import dataclass

import numpy as np

from bigmacs.data.calibration import rough_ages
from bigmacs.data.cores import Ages, Core, Floats
from bigmacs.model.depth_axis import missing_time, position

# Away from a date, the σ of an age is about this fraction of the time between them.
PATH_SPREAD = 0.3
_MOST_PAIRED = 400


def two_sided(ages: Ages) -> Ages:
    """The ages that are Gaussian or uniform, without the one-sided limits."""
    return ages[np.isin(ages.kind, ("gaussian", "uniform"))]


@dataclass(frozen=True)
class TiePoints:
    """Rough ages and their σ (kyr) at distinct positions, made non-decreasing, with the time in hiatuses taken out.

    Attributes:
        rate: A robust slope in kyr per m, or None if the ties say too little of it.
    """

    position: Floats
    age: Floats
    error: Floats
    rate: float | None

    @staticmethod
    def of(core: Core) -> "TiePoints":
        """From the starting guess if the core has one, and from its dates and two-sided ages beyond that."""
        import scipy.optimize  # Slow to import, and most checks of input never come here.

        dates, ages = core.radiocarbon, two_sided(core.ages)
        table = np.r_[
            np.c_[dates.depth, rough_ages(core)[0], np.hypot(dates.error, dates.offset_error) + 0.05],
            np.c_[ages.depth, ages.age, ages.error + 1e-3],
        ]
        guess = core.initial_ages
        if len(guess):
            beyond = (table[:, 0] < guess.depth[0]) | (table[:, 0] > guess.depth[-1])
            table = np.r_[table[beyond], np.c_[guess.depth, guess.age, 0.02 * np.ptp(guess.age) + 0.1 + guess.error]]
        at = position(core, table[:, 0])
        age = table[:, 1] - missing_time(core, at)
        distinct = np.unique(at)
        age, error = (np.array([np.median(column[at == x]) for x in distinct]) for column in (age, table[:, 2]))
        rate = _slope(distinct, age, error)
        return TiePoints(distinct, scipy.optimize.isotonic_regression(age).x if len(age) else age, error, rate)

    def path(self, positions: Floats, rate: float) -> Floats:
        """Ages at `positions`: between the ties by interpolation, and beyond them at this `rate`."""
        inside = positions.clip(self.position[0], self.position[-1])
        return np.interp(inside, self.position, self.age) + rate * (positions - inside)

    def half_width(self, positions: Floats, rate: float) -> Floats:
        """How far from `path` to look first: a few errors, and most of the time to the nearest tie."""
        after = np.searchsorted(self.position, positions).clip(max=len(self.position) - 1)
        distance = np.minimum(*(np.abs(positions - self.position[tie]) for tie in (after, (after - 1).clip(min=0))))
        return 4 + 4 * np.interp(positions, self.position, self.error) + 0.7 * rate * distance


def _slope(at: Floats, age: Floats, error: Floats) -> float | None:
    """The median slope of all pairs, each weighted by its length; None unless it stands clear of the errors."""
    if len(at) < 2:
        return None
    some = np.unique(np.linspace(0, len(at) - 1, _MOST_PAIRED).astype(int))
    upper, lower = (some[index] for index in np.triu_indices(len(some), 1))
    length = at[lower] - at[upper]
    slope = float(np.quantile((age[lower] - age[upper]) / length, 0.5, weights=length, method="inverted_cdf"))
    return slope if slope * np.ptp(at) > 2 * np.median(error) / np.sqrt(len(at) - 1) else None
