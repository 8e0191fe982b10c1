"""The warnings that a result carries, in plain words."""

import warnings
from collections.abc import Collection, Iterable, Iterator

import numpy as np
import torch

from bigmacs.data.cores import Core
from bigmacs.data.stacks import Stack, scale_name
from bigmacs.errors import Note
from bigmacs.model.rough_ages import Ties
from bigmacs.results.age_model import AgeModel
from sagpr.inference.diagnostics import CLOSE_EVIDENCE, mode_separation
from sagpr.inference.particle.collapse import CollapseWarning, collapsed

# Modes closer than this (kyr) are the calibration curve's wiggles, and the interval describes them well.
_SEPARATE_MODES = 1.0
# A long record is apt to have some small ambiguity. It passes if it is within the usual interval, and within this share
# of the ages that the record spans.
_SHARE_OF_SPAN = 0.05
_MOST_NAMED = 8
# The most scatter of δ18O, in σ of the stack. The continuous model's heavy tails bear more: against DNEA, 25 Atlantic
# cores reach 2.9 and are dated no worse for it, while four with their values shuffled or reversed start at 4.6.
_MOST_SCATTER, _MOST_CONTINUOUS_SCATTER = 1.8, 3.0


def collapse_left_to_notes() -> warnings.catch_warnings:
    """A context without sagpr's Python warning of collapsed particles, which `warnings_for` words for a core."""
    return warnings.catch_warnings(action="ignore", category=CollapseWarning)


def warnings_for(model: AgeModel, stack: Stack | None, effective_particles: float | None = None) -> Iterator[str]:
    """What a user should know before publishing one core's ages."""
    core, figures = model.core, model.diagnostics
    if collapsed(effective_particles):
        yield (
            f"Its particles collapsed: along part of the core the draws rest on about {effective_particles:.0f} of "
            "them, so its ages may be wrong and its intervals too narrow. Set sampler.smoother to lattice, or raise "
            "sampler.particles."
        )
    yield from _of_the_smoother(model) if _is_continuous(model) else _of_em(model)
    for table, chance in ((core.radiocarbon, model.radiocarbon_outlier), (core.ages, model.ages_outlier)):
        if len(missed := table[chance > 0.5]):
            rows = [f"{origin} ({depth:g} m)" for origin, depth in zip(missed.origin, missed.depth, strict=True)]
            more = f" and {len(rows) - _MOST_NAMED} more" if len(rows) > _MOST_NAMED else ""
            fate = "treated as outliers" if table is core.radiocarbon else "missed by more than their errors allow"
            yield f"Dates {fate} ({len(rows)} of {len(table)}): {'; '.join(rows[:_MOST_NAMED])}{more}."
    if figures.disagreement_score is not None and figures.disagreement_score > 2:
        offset = figures.disagreement or 0.0
        yield (
            f"Its δ18O and its dates disagree by {figures.disagreement_score:.1f} standard deviations (root mean "
            f"square). On average the δ18O gives ages {abs(offset):.1f} kyr {'older' if offset > 0 else 'younger'}. "
            "Check ΔR, or choose a stack from its water mass."
        )
    if stack is not None and len(core.d18o):
        yield from _at_the_edges(model, stack)
        yield from _of_the_fit(model)


def scale_notes(inputs: Iterable[Core], models: Collection[AgeModel]) -> list[Note]:
    """What the targets say of themselves, and which time scales state no error. Each is said once."""
    used = {(model.core.name, each.name) for model in models for each in model.core.proxies}
    targets = [
        each.target for core in inputs for each in core.aligned if each.target and (core.name, each.name) in used
    ]
    lacking = [each.name for each in targets if each.age_error is None]
    lacking += [model.time_scale.name for model in models if model.time_scale and not model.time_scale.has_error]
    messages = [f"Target {each.name}: {each.remark}" for each in targets if each.remark]
    messages += [
        f"The time scale of {scale_name(name)} states no age error, so no interval includes one, and ages on it have "
        "no absolute counterpart."
        for name in lacking
    ]
    return [Note(message, level="info") for message in dict.fromkeys(messages)]


def _is_continuous(model: AgeModel) -> bool:
    return model.priors is not None


def _of_em(model: AgeModel) -> Iterator[str]:
    """EM keeps the best start, so a rival is missing from the draws."""
    figures = model.diagnostics
    if not figures.converged:
        yield "Its fit has not converged. Raise sampler.max_iterations, and see whether the ages change."
    separation = mode_separation(torch.from_numpy(model.draws)).numpy()
    if (split := model.depth[separation > _SEPARATE_MODES]).size:
        where = f"{len(split)} depths between {split[0]:g} and {split[-1]:g}" if len(split) > 1 else f"{split[0]:g}"
        yield (
            f"Its ages have several modes, up to {separation.max():.1f} kyr apart, at {where} m. The median may fall "
            "between them: use the ensemble, or add an age there."
        )
    if figures.start_margin is not None and figures.start_margin < CLOSE_EVIDENCE:
        yield (
            f"It has several modes: another start fits almost as well, with ages {figures.start_distance:.1f} kyr away "
            "on average. The intervals describe the best one only. Add an age to choose between them."
        )


def _of_the_smoother(model: AgeModel) -> Iterator[str]:
    """The draws hold every mode, so the intervals stand. It is the median that may mislead."""
    if not model.diagnostics.converged:
        yield (
            "Its fit has not converged: draws gather at the edge of the ages that were searched, so its intervals may "
            "be too narrow. Raise sampler.max_iterations, and see whether the ages change."
        )
    alignments = model.alignments()
    apart = np.ptp([each.ages["median"] for each in alignments], axis=0)
    usual = (alignments[0].ages["upper_95"] - alignments[0].ages["lower_95"]).median()
    slight = min(usual, _SHARE_OF_SPAN * np.ptp(alignments[0].ages["median"]))
    if (split := model.depth[apart > max(_SEPARATE_MODES, slight)]).size:
        *shares, last = (f"{each.probability:.0%}" for each in alignments)
        where = f"at {split[0]:.3f} m" if len(split) == 1 else f"between {split[0]:.3f} and {split[-1]:.3f} m"
        yield (
            f"Its ages have several modes, with probabilities {', '.join(shares)} and {last}, up to "
            f"{apart.max():.1f} kyr apart {where}. The intervals allow for them, but the median may fall between: use "
            f"the ensemble. A date at {model.deciding_depth():.3f} m would best tell them apart."
        )


def _at_the_edges(model: AgeModel, stack: Stack) -> Iterator[str]:
    """`matlab` and `paper` keep the δ18O within the stack. `continuous` lets it pass, unless it is building one."""
    core, (young, old) = model.core, stack.age[[0, -1]]
    ends = core.d18o.depth[[0, -1]]
    top, base = model.draws[:, np.searchsorted(model.depth, ends - 1e-7)].T
    advice = "Choose a longer stack, or leave the rest out with"
    if_older, if_younger = "it has been squeezed in and its ages are wrong", "its top is too old"
    if _is_continuous(model):
        if_older = "its ages past there rest on the sedimentation rate and not on its δ18O, or it has been squeezed in"
        if_younger = "its ages above there rest on the sedimentation rate and not on its δ18O, or its top is too old"
    ties = Ties.of(core)
    if np.quantile(base, 0.975) > old - max(base.std() / 2, 0.005 * (old - young)):
        yield (
            f"Its ages reach the old edge of the stack ({old:g} ka). If it is older, {if_older}. "
            f"{advice} core.end_depth."
        )
    elif ties.rate is not None and (reach := ties.path(ends[1:], ties.rate)[0]) > max(old, 1.5 * np.median(base)):
        yield (
            f"At the rate of its dates it would reach {reach:.0f} ka, past the old edge of the stack ({old:g} ka), "
            f"so it may have been squeezed in. {advice} core.end_depth."
        )
    if young > 0.5 and np.quantile(top, 0.025) < young + max(top.std() / 2, 0.005 * (old - young)):
        yield (
            f"Its ages reach the young edge of the stack ({young:g} ka). If it is younger, {if_younger}. "
            f"{advice} core.start_depth."
        )


def _of_the_fit(model: AgeModel) -> Iterator[str]:
    core, figures = model.core, model.diagnostics
    most_scatter = _MOST_CONTINUOUS_SCATTER if _is_continuous(model) else _MOST_SCATTER
    faults = []
    if figures.residual_sd is not None and figures.residual_sd > most_scatter:
        faults.append(f"its scatter is {figures.residual_sd:.1f} times the stack's")
    # A stretch as flat as the Holocene cannot correlate, however well it fits.
    if figures.correlation is not None and figures.correlation < 0.7 and core.d18o.value.std() > 0.25:
        faults.append(f"its correlation is {figures.correlation:.2f}")
    if not 0.6 < model.scale < 1.6:
        faults.append(f"its scale is {model.scale:.2f}")
    if abs(model.shift + (model.scale - 1) * core.d18o.value.mean()) > 1.5:
        faults.append("it lies more than 1.5 ‰ off")
    if faults:
        yield (
            f"Its δ18O fits the stack badly: {', '.join(faults)}. It may be older than the stack, hold a hiatus, or "
            "come from another water mass. Do not trust its ages without a look at the figures."
        )
