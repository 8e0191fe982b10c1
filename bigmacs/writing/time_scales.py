"""The two kinds of age: on the scale of what a core was aligned to, and absolute."""

import numpy as np
import pandas as pd

from bigmacs.arrays import Floats
from bigmacs.data.stacks import scale_name
from bigmacs.results.age_model import AgeModel
from bigmacs.results.record import RunRecord
from bigmacs.writing.names import file_stems, one_line

# A model's depths are rounded to this (m).
_ROUNDING = 1e-7
_PREAMBLE = """\
Which ages are in which folder

Ages on the time scale of a target or a stack take that scale as exact. Use them to compare records on one scale.
Absolute ages add the error of the scale itself. Use them to compare with anything that was dated in another way.
"""


def absolute_of(model: AgeModel) -> AgeModel | None:
    """The model in absolute ages, computed afresh; None if it is absolute already or its scale states no error."""
    has_both = model.time_scale is not None and model.time_scale.has_error and not model.is_absolute
    return model.absolute() if has_both else None


def ages_within(model: AgeModel, depth: Floats) -> pd.DataFrame:
    """The table of `AgeModel.ages` at each `depth`, indexed by row, with NaN beyond the dated range."""
    inside = (depth >= model.depth[0] - _ROUNDING) & (depth <= model.depth[-1] + _ROUNDING)
    return model.ages(depth[inside]).set_axis(np.flatnonzero(inside)).reindex(range(len(depth)))


def folder_note(result: RunRecord) -> str:
    """The text of `time_scales.txt`, which says for each core which time scale each folder's ages are on."""
    parts = [_PREAMBLE]
    for name, stem in file_stems(result.age_models).items():
        model = result[name]
        if (scale := model.time_scale) is None or model.is_absolute:
            absolute = "none, since the ages above leave out no error of a time scale"
        elif scale.has_error:
            absolute = f"absolute, with the age error of {scale_name(scale.name)}"
        else:
            absolute = f"none, since in this run {scale_name(scale.name)} states no age error"
        parts.append(
            f"{one_line(name)}{'' if stem == name else f' (files named {stem})'}\n"
            f"  ages/, ensembles/, lipd/, results.nc: {one_line(model.ages_are)}\n"
            f"  ages_absolute/, ensembles_absolute/:  {one_line(absolute)}\n"
        )
    return "\n".join(parts)
