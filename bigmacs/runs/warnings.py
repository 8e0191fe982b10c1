"""The warnings that a result carries, in plain words."""

from collections.abc import Collection, Iterable, Iterator

import numpy as np

from bigmacs.cores import Core
from bigmacs.data import Stack, scale_name
from bigmacs.errors import Note
from bigmacs.model.base import CoreSignal
from bigmacs.model.depth_axis import index_in
from bigmacs.model.likelihoods.proxy import with_targets
from bigmacs.model.tie_points import TiePoints
from bigmacs.results.age_model import OUTLIER, AgeModel
from sagpr.extension import collapsed

_MOST_NAMED = 8
# A date holds bomb carbon if its F14C is above 1 by this many σ.
_BOMB_SIGMAS = 2
# A fit is bad below this correlation, unless the δ18O's σ (‰) is as small as the Holocene's, which cannot correlate;
# outside these scales; or beyond this shift (‰).
_LEAST_CORRELATION, _FLAT, _SCALES, _MOST_SHIFT = 0.7, 0.25, (0.6, 1.6), 1.5


def warnings_for(
    model: AgeModel, kind: type[CoreSignal], stack: Stack | None, particles: float | None = None
) -> Iterator[str]:
    """The warnings for an age `model` fitted by the signal class `kind`. `particles`: their effective sample size."""
    core, figures = model.core, model.diagnostics
    if collapsed(particles):
        yield (
            f"Its particles collapsed: along part of the core the draws rest on about {particles:.0f} of "
            "them, so its ages may be wrong and its intervals too narrow. Set sampler.smoother to lattice, or raise "
            "sampler.particles."
        )
    yield from kind.diagnose(model)
    for table, chance in ((core.radiocarbon, model.radiocarbon_outlier), (core.ages, model.ages_outlier)):
        if len(missed := table[chance > OUTLIER]):
            rows = [f"{origin} ({depth:g} m)" for origin, depth in zip(missed.origin, missed.depth, strict=True)]
            more = f" and {len(rows) - _MOST_NAMED} more" if len(rows) > _MOST_NAMED else ""
            fate = "treated as outliers" if table is core.radiocarbon else "missed by more than their errors allow"
            yield f"Dates {fate} ({len(rows)} of {len(table)}): {'; '.join(rows[:_MOST_NAMED])}{more}."
    yield from _bomb_warnings(model)
    if figures.disagreement_score is not None and figures.disagreement_score > 2:
        offset = figures.disagreement or 0.0
        yield (
            f"Its δ18O and its dates disagree by {figures.disagreement_score:.1f} standard deviations (root mean "
            f"square). On average the δ18O gives ages {abs(offset):.1f} kyr {'older' if offset > 0 else 'younger'}. "
            "Check ΔR, or choose a stack from its water mass."
        )
    if stack is not None and len(core.d18o):
        yield from _edge_warnings(model, stack, *kind.past_the_stack)
        yield from _fit_warnings(model, kind.most_scatter)


def scale_notes(inputs: Iterable[Core], models: Collection[AgeModel]) -> list[Note]:
    """One `Note` for each used target's own `remark`, and one for each time scale that states no age error."""
    used = {(model.core.name, each.name) for model in models for each in model.core.proxies}
    targets = [target for core in inputs for table, target in with_targets(core) if (core.name, table.name) in used]
    targets += [model.core.ties.target for model in models if len(model.core.ties) and model.core.ties.target]
    lacking = [each.name for each in targets if each.age_error is None]
    lacking += [model.time_scale.name for model in models if model.time_scale and not model.time_scale.has_error]
    messages = [f"Target {each.name}: {each.remark}" for each in targets if each.remark]
    messages += [
        f"The time scale of {scale_name(name)} states no age error, so no interval includes one, and ages on it have "
        "no absolute counterpart."
        for name in lacking
    ]
    return [Note(message, level="info") for message in dict.fromkeys(messages)]


def _bomb_warnings(model: AgeModel) -> Iterator[str]:
    """A warning for each date that holds bomb carbon, and that most draws put before 1950 all the same."""
    dates = model.core.radiocarbon
    dates = dates[dates.age - dates.offset < -_BOMB_SIGMAS * dates.error]
    earlier = (model.draws[:, index_in(model.depth, dates.depth)] > 0).mean(0)
    for origin, depth, share in zip(dates.origin, dates.depth, earlier, strict=True):
        if share > 0.5:
            yield (
                f"{origin} ({depth:g} m) holds bomb carbon, but {share:.0%} of the draws put its layer before 1950, "
                "and take that carbon to have got in later, as roots do. If the sample grew in place, these ages are "
                "too old: add a younger_than age of 0 cal BP at its depth."
            )


def _edge_warnings(model: AgeModel, stack: Stack, if_older: str, if_younger: str) -> Iterator[str]:
    """Warnings that the δ18O reaches an end of the stack. `if_older` and `if_younger` word the effect of passing it."""
    core, (young, old) = model.core, stack.age[[0, -1]]
    ends = core.d18o.depth[[0, -1]]
    top, base = model.draws[:, index_in(model.depth, ends)].T
    advice = "Choose a longer stack, or leave the rest out with"
    ties, old_edge = TiePoints.of(core), f"the old edge of the stack ({old:g} ka)"
    if np.quantile(base, 0.975) > old - max(base.std() / 2, 0.005 * (old - young)):
        yield f"Its ages reach {old_edge}. If it is older, {if_older}. {advice} core.end_depth."
    elif ties.rate is not None and (reach := ties.path(ends[1:], ties.rate)[0]) > max(old, 1.5 * np.median(base)):
        overshoot = f"At the rate of its dates it would reach {reach:.0f} ka, past {old_edge}"
        yield f"{overshoot}, so it may have been squeezed in. {advice} core.end_depth."
    if young > 0.5 and np.quantile(top, 0.025) < young + max(top.std() / 2, 0.005 * (old - young)):
        young_edge = f"the young edge of the stack ({young:g} ka)"
        yield f"Its ages reach {young_edge}. If it is younger, {if_younger}. {advice} core.start_depth."


def _fit_warnings(model: AgeModel, most_scatter: float) -> Iterator[str]:
    """A warning if the δ18O's scatter, correlation, scale or shift says that it fits the stack badly."""
    core, figures = model.core, model.diagnostics
    faults = []
    if figures.residual_sd is not None and figures.residual_sd > most_scatter:
        faults.append(f"its scatter is {figures.residual_sd:.1f} times the stack's")
    if figures.correlation is not None and figures.correlation < _LEAST_CORRELATION and core.d18o.value.std() > _FLAT:
        faults.append(f"its correlation is {figures.correlation:.2f}")
    if not min(_SCALES) < model.scale < max(_SCALES):
        faults.append(f"its scale is {model.scale:.2f}")
    if abs(model.shift + (model.scale - 1) * core.d18o.value.mean()) > _MOST_SHIFT:
        faults.append(f"it lies more than {_MOST_SHIFT} ‰ off")
    if faults:
        yield (
            f"Its δ18O fits the stack badly: {', '.join(faults)}. It may be older than the stack, hold a hiatus, or "
            "come from another water mass. Do not trust its ages without a look at the figures."
        )
