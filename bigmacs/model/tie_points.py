"""Approximate ages and rates read from a core's dates. They only initialise the sampler; none is evidence."""

from dataclasses import dataclass

import numpy as np

from bigmacs.arrays import Floats
from bigmacs.cores import Core, calendar_ages
from bigmacs.evidence import Ages
from bigmacs.evidence.radiocarbon import rough_ages
from bigmacs.model.depth_axis import missing_time, position

# Away from a date, the σ of an age is about this fraction of the time between them.
PATH_SPREAD = 0.3
# The σ (kyr) added to a date for its curve, to an age, and to an initial age, which also gets a share of their range.
_CURVE_ERROR, _YEAR, _GUESS_ERROR, _GUESS_SHARE = 0.05, 1e-3, 0.1, 0.02
_MOST_PAIRED = 400


def two_sided(ages: Ages) -> Ages:
    """The ages that are Gaussian or uniform, without the one-sided limits."""
    return ages[np.isin(ages.kind, ("gaussian", "uniform"))]


@dataclass(frozen=True)
class TiePoints:
    """Approximate ages and their σ (kyr) at distinct positions, made non-decreasing, less the time in hiatuses.

    Attributes:
        rate: A robust slope in kyr per m, or None if the tie points say too little of it.
    """

    position: Floats
    age: Floats
    error: Floats
    rate: float | None

    @staticmethod
    def of(core: Core) -> "TiePoints":
        """The tie points of a core: its initial ages if it has any, and its dates and two-sided ages beyond them."""
        import scipy.optimize  # Slow to import, and most checks of input never come here.

        dates, ages = core.radiocarbon, two_sided(calendar_ages(core))
        depth, age = np.r_[dates.depth, ages.depth], np.r_[rough_ages(core)[0], ages.age]
        error = np.r_[np.hypot(dates.error, dates.offset_error) + _CURVE_ERROR, ages.error + _YEAR]
        if len(guess := core.initial_ages):
            beyond = (depth < guess.depth[0]) | (depth > guess.depth[-1])
            depth, age = np.r_[depth[beyond], guess.depth], np.r_[age[beyond], guess.age]
            error = np.r_[error[beyond], _GUESS_SHARE * np.ptp(guess.age) + _GUESS_ERROR + guess.error]
        at = position(core, depth)
        age = age - missing_time(core, at)
        distinct = np.unique(at)
        age, error = (np.array([np.median(column[at == x]) for x in distinct]) for column in (age, error))
        rate = _slope(distinct, age, error)
        return TiePoints(distinct, scipy.optimize.isotonic_regression(age).x if len(age) else age, error, rate)

    def path(self, positions: Floats, rate: float) -> Floats:
        """Ages at `positions`, interpolated between the tie points and extrapolated at this `rate` (kyr per m)."""
        inside = positions.clip(self.position[0], self.position[-1])
        return np.interp(inside, self.position, self.age) + rate * (positions - inside)

    def half_width(self, positions: Floats, rate: float) -> Floats:
        """The half-width (kyr) of the first search about `path`. It grows with the tie points' σ and their distance."""
        after = np.searchsorted(self.position, positions).clip(max=len(self.position) - 1)
        distance = np.minimum(*(np.abs(positions - self.position[tie]) for tie in (after, (after - 1).clip(min=0))))
        return 4 + 4 * np.interp(positions, self.position, self.error) + 0.7 * rate * distance


def _slope(at: Floats, age: Floats, error: Floats) -> float | None:
    """The Theil-Sen slope of age on position, with pairs weighted by distance; None unless it exceeds the errors."""
    if len(at) < 2:
        return None
    some = np.unique(np.linspace(0, len(at) - 1, _MOST_PAIRED).astype(int))
    upper, lower = (some[index] for index in np.triu_indices(len(some), 1))
    length = at[lower] - at[upper]
    slope = float(np.quantile((age[lower] - age[upper]) / length, 0.5, weights=length, method="inverted_cdf"))
    return slope if slope * np.ptp(at) > 2 * np.median(error) / np.sqrt(len(at) - 1) else None
