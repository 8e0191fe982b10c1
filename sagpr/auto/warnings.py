"""Warnings about a fit: a loop that has converged can still have aligned signals that do not belong together."""

import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np

from sagpr.auto.model.rough import RoughAlignment
from sagpr.auto.standard import StandardSignal
from sagpr.inference.diagnostics import mode_separation
from sagpr.inference.em import Alignment

_MOST_NAMED, _MISSED_SIGMAS = 8, 4
# A smooth signal predicts itself better than any profile can, so explaining this share of it also counts as a match.
_CONVINCING = 0.8
# A fit is poor if it leaves much of the variance, or several times the usual share unless that is still little.
_MUCH, _TIMES_USUAL, _LITTLE = 0.5, 4, 0.02
# Two modes count as two placements if they lie this many of the signal's steps apart, and this share of its length.
_APART_STEPS, _APART_SHARE = 4, 0.02


def fit_warnings(
    alignments: Mapping[str, Alignment], initial: Sequence[RoughAlignment], landmarks: Mapping[str, float], usual: float
) -> list[str]:
    """The messages about signals that match nothing, fit poorly, have several placements, or miss their anchors.

    `usual` is the share of a typical signal's variance that the others leave unexplained.
    """
    unmatched, poor, ambiguous, missed, split = (list[str]() for _ in range(5))
    for rough in initial:
        name = rough.data.name
        if rough.log_bayes_factor <= 0 and rough.explained <= _CONVINCING:
            unmatched.append(repr(name))
        elif 1 - rough.explained > min(_MUCH, max(_LITTLE, _TIMES_USUAL * usual)):
            poor.append(f"{name!r} ({1 - rough.explained:.0%})")
        ambiguous += [repr(name)] * rough.ambiguous
        if name in alignments:
            missed += _missed_anchors(alignments[name], rough.data, landmarks)
            split += _multimodal_stretch(alignments[name], rough.data)
    subjects = {
        "Nothing in {} clearly matches the other signals, so check where it is placed.": unmatched,
        "The fit is poor for {}: the other signals leave that share of the variance unexplained. "
        "The alignment may be wrong, whatever its intervals say, so look at the plot.": poor,
        "There are several placements, far apart and nearly as good, for {}. Their intervals cover one of them only. "
        "Give anchors, or say which overlap they have.": ambiguous,
        f"The alignment misses anchors by over {_MISSED_SIGMAS}σ: {{}}. "
        "Check those positions, or give them a larger σ.": missed,
        "Parts have several placements in {}. "
        "The intervals cover them, but a median may lie in either. An anchor there would decide.": split,
    }
    return [message.format(_listed(names)) for message, names in subjects.items() if names]


def _listed(names: Sequence[str]) -> str:
    return ", ".join(names[:_MOST_NAMED]) + f" and {len(names) - _MOST_NAMED} more" * (len(names) > _MOST_NAMED)


def _missed_anchors(alignment: Alignment, data: StandardSignal, landmarks: Mapping[str, float]) -> Iterator[str]:
    """Yield a phrase for each anchor at which the median alignment is several σ from its landmark's latent value."""
    for name, (at, error) in data.anchors.items():
        median = alignment.quantile(0.5).cpu().numpy()
        off = abs(np.interp(at, data.positions, median) - landmarks[name]) * data.span / np.ptp(median)
        if off > _MISSED_SIGMAS * error:
            yield f"{name!r} in {data.name!r}"


def _multimodal_stretch(alignment: Alignment, data: StandardSignal) -> Iterator[str]:
    """Yield a phrase with the range of positions at which the draws fall into modes far apart, if there is one."""
    draws = alignment.draws
    length = float(draws[:, -1].mean() - draws[:, 0].mean())
    apart = mode_separation(draws).numpy() > length * max(_APART_STEPS / draws.shape[1], _APART_SHARE)
    if apart.sum() > 2:
        first, last = data.as_given(data.positions[apart][[0, -1]])
        yield f"{data.name!r} (between {first:g} and {last:g})"


def announce(messages: Iterable[str]) -> None:
    """Issue each message as a Python warning that points at the caller of the public function."""
    for message in messages:
        warnings.warn(message, stacklevel=3)
