"""The error of ΔR that a core's dates have in common, and which they therefore cannot average away.

Where other ages can tell how large it is, it is an unknown that the smoother integrates over. Most cores have none,
and then it only moves whole paths. Those are drawn without it and moved afterwards, at a fraction of the cost.
"""

import math

import numpy as np

from bigmacs.data.calibration import rough_ages
from bigmacs.data.cores import Ages, Core, Floats, Radiocarbon
from bigmacs.data.curve_names import is_marine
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
_SILENT = 0.25
# A path follows the curve's slope over about this reach each way (kyr), and not the wiggles within it.
_SLOPE_REACH = 0.75


def share_of(core: Core) -> float:
    """The share for this core. One date has nothing to share its error with."""
    given = core.settings.shared_delta_r
    return (SHARED if given is None else given) if np.count_nonzero(core.radiocarbon.offset_error) > 1 else 0.0


def is_identifiable(core: Core) -> bool:
    """Whether anything measures the common error: a curve's wiggles, or ages or dates nearby that lack much of it."""
    dates, age = core.radiocarbon, rough_ages(core)[0]
    sigma = math.sqrt(share_of(core)) * dates.offset_error
    full = sigma >= sigma.max() / 2
    lacking = np.r_[np.full(len(core.ages), sigma.max()), sigma.max() - sigma[~full]]
    variance = np.r_[_variance(core.ages), dates.error[~full] ** 2 + _USUAL_SCATTER**2]
    variance += _link(np.r_[core.ages.age, age[~full]], age[full])
    return not all(map(is_marine, dates.curve[full].tolist())) or float(np.sum(lacking**2 / variance)) > _SILENT


def _variance(ages: Ages) -> Floats:
    return np.maximum(ages.error, LEAST_ERROR) ** 2 / np.where(ages.kind == "uniform", 3, 1)


def _link(ages: Floats, dated: Floats) -> Floats:
    """The variance of a path at each of some `ages`, given the nearest of the `dated` ones."""
    return (PATH_SPREAD * np.abs(ages[:, None] - dated).min(1)) ** 2


def candidates(dates: Radiocarbon, shared: float) -> Floats:
    """Values of the common error, in its own σ. Three that lie √3 apart span a Gaussian, but a large one needs more."""
    dates = dates[dates.offset_error > 0]
    own = np.sqrt(dates.error**2 + (1 - shared) * dates.offset_error**2 + _USUAL_SCATTER**2)
    apart = np.clip(_MERGING * np.median(own / dates.offset_error) / math.sqrt(shared), _REACH / _MOST_STEPS, 3**0.5)
    steps = round(_REACH / apart - 0.01)
    return apart * np.arange(-steps, steps + 1)


def response(core: Core, positions: Floats) -> Floats:
    """[N]: how much older (kyr) each position is if the common error is one σ, where it cannot be told."""
    dates, age = core.radiocarbon, rough_ages(core)[0]
    rises = [
        np.diff(read_curve(core.curve(name), middle + np.array([-_SLOPE_REACH, _SLOPE_REACH]))[0]).item()
        for name, middle in zip(dates.curve.tolist(), age, strict=True)
    ]
    # A plateau ends, and the dates on either side of it hold the path.
    slope = np.clip(np.array(rises) / (2 * _SLOPE_REACH), 0.5, None)
    moves = -math.sqrt(share_of(core)) * dates.offset_error / slope
    # A firm age far from the dates stays where it is.
    ages, dated = two_sided(core.ages), depth_axis.position(core, dates.depth)
    at, variance = depth_axis.position(core, ages.depth), _variance(ages)
    held = np.interp(at, dated, moves) * variance / (variance + _link(ages.age, age))
    order = np.argsort(np.r_[dated, at], kind="stable")
    return np.interp(positions, np.r_[dated, at][order], np.r_[moves, held][order])
