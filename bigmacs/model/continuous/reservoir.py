"""The error of ΔR that a core's dates have in common, and which they therefore cannot average away.

Where other ages identify it, it is an unknown that the smoother integrates over. Most cores have none,
and then it only moves whole paths. Those are drawn without it, at a fraction of the cost, and `age_errors` adds it.
"""

import math

import numpy as np

from bigmacs.arrays import Floats
from bigmacs.cores import Core, calendar_ages
from bigmacs.data import is_marine
from bigmacs.evidence import Ages, Radiocarbon
from bigmacs.evidence.radiocarbon import rough_ages
from bigmacs.model import depth_axis
from bigmacs.model.likelihoods.ages import LEAST_ERROR
from bigmacs.model.tie_points import PATH_SPREAD, two_sided
from bigmacs.results.scatter import read_curve

# The share of ΔR's variance that is common, unless a core says otherwise. `+exp=shared_delta_r` chooses it.
SHARED = 0.75
# Its candidates lie this many σ of one date apart, so that the ages which they give merge. They reach this many of its
# own σ each way, in at most so many steps.
_MERGING, _REACH, _MOST_STEPS = 2.0, 2.6, 7
# A curve's σ and a core's own noise give a date about this σ (kyr) beyond its stated errors.
_USUAL_SCATTER = 0.06
# Other ages whose precisions add up to less than this share of its own would narrow it by a tenth at most.
_NEGLIGIBLE = 0.25
# A path follows the curve's slope over about this reach each way (kyr), and not the wiggles within it.
_SLOPE_REACH = 0.75


def shared_fraction(core: Core) -> float:
    """The fraction of ΔR's variance that is common to a core's dates; 0 unless two of them have a ΔR error."""
    given = core.settings.shared_delta_r
    return (SHARED if given is None else given) if np.count_nonzero(core.radiocarbon.offset_error) > 1 else 0.0


def is_identifiable(core: Core) -> bool:
    """Whether the data constrain the common ΔR error: by a curve's wiggles, or by nearby ages that lack that error."""
    dates, age, ages = core.radiocarbon, rough_ages(core)[0], calendar_ages(core)
    sigma = math.sqrt(shared_fraction(core)) * dates.offset_error
    full = sigma >= sigma.max() / 2
    lacking = np.r_[np.full(len(ages), sigma.max()), sigma.max() - sigma[~full]]
    variance = np.r_[_age_variance(ages), dates.error[~full] ** 2 + _USUAL_SCATTER**2]
    variance += _path_variance(np.r_[ages.age, age[~full]], age[full])
    return not all(map(is_marine, dates.curve[full].tolist())) or float(np.sum(lacking**2 / variance)) > _NEGLIGIBLE


def _age_variance(ages: Ages) -> Floats:
    """The variance (kyr²) of each calendar age, uniform or not."""
    return np.maximum(ages.error, LEAST_ERROR) ** 2 / np.where(ages.kind == "uniform", 3, 1)


def _path_variance(ages: Floats, dated: Floats) -> Floats:
    """The approximate variance of an age model at each of some `ages`, given the nearest of the `dated` ages."""
    return (PATH_SPREAD * np.abs(ages[:, None] - dated).min(1)) ** 2


def candidates(dates: Radiocarbon, shared: float) -> Floats:
    """Evenly spaced quadrature nodes for the common ΔR error, in its σ: 3, or more if other errors are small."""
    dates = dates[dates.offset_error > 0]
    own = np.sqrt(dates.error**2 + (1 - shared) * dates.offset_error**2 + _USUAL_SCATTER**2)
    apart = np.clip(_MERGING * np.median(own / dates.offset_error) / math.sqrt(shared), _REACH / _MOST_STEPS, 3**0.5)
    steps = round(_REACH / apart - 0.01)
    return apart * np.arange(-steps, steps + 1)


def age_sensitivity(core: Core, positions: Floats) -> Floats:
    """[N]: the change in the age (kyr) at each position per σ of the common ΔR error, by the curves' slopes."""
    dates, age = core.radiocarbon, rough_ages(core)[0]
    spans = zip(dates.curve.tolist(), np.c_[age - _SLOPE_REACH, age + _SLOPE_REACH], strict=True)
    rises = [np.diff(read_curve(core.curve(name), ends)[0]).item() for name, ends in spans]
    # A plateau ends, and the dates on either side of it hold the path.
    slope = np.clip(np.array(rises) / (2 * _SLOPE_REACH), 0.5, None)
    moves = -math.sqrt(shared_fraction(core)) * dates.offset_error / slope
    # A firm age far from the dates stays where it is.
    ages, dated = two_sided(calendar_ages(core)), depth_axis.position(core, dates.depth)
    at, variance = depth_axis.position(core, ages.depth), _age_variance(ages)
    held = np.interp(at, dated, moves) * variance / (variance + _path_variance(ages.age, age))
    order = np.argsort(np.r_[dated, at], kind="stable")
    return np.interp(positions, np.r_[dated, at][order], np.r_[moves, held][order])
