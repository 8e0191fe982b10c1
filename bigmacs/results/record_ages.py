"""The ages at which a core's records are both drawn and exported, and the time scales that they are on."""

import dataclasses

import numpy as np

from bigmacs.arrays import Floats
from bigmacs.cores import ProxyTable
from bigmacs.results.age_model import AgeModel


def median_ages(model: AgeModel, depth: Floats, alignment: int | None = None) -> Floats:
    """The median age (kyr) at each `depth`: over all the draws, or over those of one alignment, counted from 0."""
    if alignment is not None and len(alignments := model.alignments()) > 1:
        model = dataclasses.replace(model, draws=model.draws[alignments[alignment].members])
    return np.asarray(model.ages(depth)["median"])


def is_on_scale(model: AgeModel, name: str | None) -> bool:
    """Whether the model's ages are on the time scale of the target `name`; for None, whether they are calendar ages."""
    return name == (None if model.time_scale is None or model.is_absolute else model.time_scale.name)


def tie_scale(model: AgeModel) -> str | None:
    """The name of the target or stack whose time scale the core's ties are on; None if they are calendar ages."""
    scale = model.core.ties.target or model.time_scale
    return None if scale is None else scale.name


def _shares_scale(model: AgeModel, proxy: ProxyTable) -> bool:
    return proxy.target is not None and is_on_scale(model, proxy.target.name)


def is_in_likeliest(model: AgeModel, proxy: ProxyTable) -> bool:
    """Whether `ages_on_target` are those of the likeliest of several alignments, rather than over all the draws.

    Releases up to 3e7842a stored only those, and for a second target's time scale nothing can replace them.
    """
    fit, own = model.proxy_fits[proxy.name], _shares_scale(model, proxy)
    return not own and fit.probability is None and not fit.is_stacked and len(model.alignments()) > 1


def ages_on_target(model: AgeModel, proxy: ProxyTable, alignment: int | None = None) -> Floats:
    """An aligned proxy's median ages (kyr) on its own target's time scale, over all the draws or in one alignment.

    They are the model's own medians if it is on that scale. Otherwise they are `ProxyFit.after`, and an alignment's
    medians are moved to that scale by the difference between the two scales at the same age.
    """
    if _shares_scale(model, proxy):
        return median_ages(model, proxy.depth, alignment)
    after = model.proxy_fits[proxy.name].after
    if alignment is None or len(model.alignments()) == 1:
        return after
    facing = median_ages(model, proxy.depth, 0 if is_in_likeliest(model, proxy) else None)
    own = median_ages(model, proxy.depth, alignment)
    return own + np.interp(own, facing, after - facing)
