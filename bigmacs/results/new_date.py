"""The error, in calendar years, of a radiocarbon date that has yet to be measured and is like the core's own."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from bigmacs.arrays import Floats
from bigmacs.cores import Core
from bigmacs.data import Curve
from bigmacs.results.scatter import Scatter, read_curve

# The calendar age (kyr) beyond which a laboratory cannot tell a sample from its background, and reports "older than".
_BACKGROUND_AGE = 50.0
# The median laboratory error (kyr) by 14C age (kyr) of 2,368 marine AMS dates in Mulitza et al. (2022).
_USUAL_ERROR = ((1, 8, 12.5, 17, 22, 27, 33, 37, 42), (0.035, 0.05, 0.07, 0.11, 0.18, 0.25, 0.38, 0.82, 1.09))
# ΔR's 1σ (kyr) at a marine site with no dates: that with which the marine priors were fitted.
_UNKNOWN_RESERVOIR = 0.2
# Errors are tabulated at this step of age (kyr), which is finer than the curve's plateaus.
_STEP = 0.1
# The curve's slope is taken over this reach each way (kyr), about a date's error, which wiggles below it do not change.
_REACH = 0.3
# A plateau or a reversal ends, so it stretches an error by no more than about four times.
_LEAST_SLOPE = 0.25


@dataclass(frozen=True, eq=False, repr=False)
class NewDate:
    """A future radiocarbon date's error in calendar kyr: that of its 14C age, over the calibration curve's slope.

    Attributes:
        scatter: The error distribution of the core's dates.
        limit: The oldest calendar age (kyr) that radiocarbon can measure.
        stated: [G]: the variance (14C kyr²) from the curve, the laboratory and ΔR, every 0.1 kyr from 0 to `limit`.
        slope: [G]: the curve's slope (14C kyr per calendar kyr) at the same ages.
        offset_error: The 1σ error of the date's ΔR (kyr).
    """

    scatter: Scatter
    limit: float
    stated: Floats
    slope: Floats
    offset_error: float

    @classmethod
    def like(cls, core: Core, scatter: Scatter, priors: str | None) -> Self:
        """A new date like the core's: on its commonest curve, with its median ΔR error and its laboratory errors."""
        dates = core.radiocarbon
        if len(dates):
            names, counts = np.unique(dates.curve, return_counts=True)
            curve, reservoir_error = core.curve(str(names[counts.argmax()])), float(np.median(dates.offset_error))
            error_ratio = float(np.median(dates.error / np.interp(dates.age, *_USUAL_ERROR)))
        elif priors == "land":
            curve, reservoir_error, error_ratio = Curve.named("IntCal20"), 0.0, 1.0
        else:
            curve, reservoir_error, error_ratio = Curve.named("Marine20"), _UNKNOWN_RESERVOIR, 1.0
        limit = min(_BACKGROUND_AGE, curve.age[-1])
        age = np.arange(0, max(limit, 0) + _STEP, _STEP)
        (below, mean, above), (_, sigma, _) = read_curve(curve, age + np.array([[-_REACH], [0], [_REACH]]))
        stated = sigma**2 + (error_ratio * np.interp(mean, *_USUAL_ERROR)) ** 2 + scatter.own_variance(reservoir_error)
        return cls(scatter, limit, stated, np.maximum((above - below) / (2 * _REACH), _LEAST_SLOPE), reservoir_error)

    def sigma(self, age: Floats) -> Floats:
        """The σ (calendar kyr) of a new date that is no outlier, at each `age`. It is constant past the `limit`."""
        rows = self._rows(age)
        return self.scatter.typical(self.stated[rows], age.clip(max=self.limit)) / self.slope[rows]

    def errors(self, ages: Floats, random: np.random.Generator) -> Floats:
        """Random errors [L, M] (calendar kyr) of new dates at `ages` [L, M], the same random numbers at each depth."""
        rows = self._rows(ages)
        own = self.scatter.sample(self.stated[rows], ages, random, shared=True)
        return (own + self.scatter.common_error(self.offset_error)) / self.slope[rows]

    def _rows(self, age: Floats) -> NDArray[np.intp]:
        return (age / _STEP + 0.5).clip(0, len(self.stated) - 1).astype(np.intp)
