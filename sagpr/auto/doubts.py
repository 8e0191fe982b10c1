"""What the user must be told: a loop that has settled can still have aligned signals that do not belong together."""

import warnings
from collections.abc import Iterable, Mapping

import numpy as np

from sagpr.auto.series import Series
from sagpr.auto.sketch import Match
from sagpr.inference.diagnostics import mode_separation
from sagpr.inference.em import Alignment

_MOST_NAMED, _MISSED = 8, 4
# A smooth signal predicts itself better than any profile can, so explaining this share of it also counts as a match.
_CONVINCING = 0.8
# A fit is poor if it leaves much of the variance, or several times the usual share unless that is still little.
_MUCH, _TIMES_USUAL, _LITTLE = 0.5, 4, 0.02
# Two modes count as two placements if they lie this many of the signal's steps apart, and this share of its length.
_APART_STEPS, _APART_SHARE = 4, 0.02


def _listed(names: Iterable[object]) -> str:
    every = [name if isinstance(name, _Described) else repr(name) for name in names]
    more = f" and {len(every) - _MOST_NAMED} more" * (len(every) > _MOST_NAMED)
    return ", ".join(every[:_MOST_NAMED]) + more


class _Described(str):
    """A name that is already quoted, with more said of it."""


def of_matches(matches: Mapping[str, Match], usual: float) -> list[str]:
    """Of signals that the others do not explain, where the `usual` one has this share of its variance left."""
    unmatched = [name for name, match in matches.items() if match.gain <= 0 and match.explained <= _CONVINCING]
    most = min(_MUCH, max(_LITTLE, _TIMES_USUAL * usual))
    poor = [
        _Described(f"{name!r} ({min(1 - match.explained, 1):.0%})")
        for name, match in matches.items()
        if name not in unmatched and 1 - match.explained > most
    ]
    found = []
    if unmatched:
        found.append(f"Nothing in {_listed(unmatched)} clearly matches the other signals, so check where it is placed.")
    if poor:
        found.append(
            f"The fit is poor for {_listed(poor)}: the other signals leave that share of the variance unexplained. "
            "The alignment may be wrong, whatever its intervals say, so look at the plot."
        )
    return found


def of_rivals(names: Iterable[str]) -> list[str]:
    """Of signals that could lie somewhere else altogether."""
    listed = _listed(names)
    advice = "Their intervals cover one of them only. Give anchors, or say which overlap they have."
    return [f"There are several placements, far apart and nearly as good, for {listed}. {advice}"] * bool(listed)


def of_anchors(
    alignments: Mapping[str, Alignment], series: Iterable[Series], landmarks: Mapping[str, float]
) -> list[str]:
    """Of landmarks that the values, or the transition, have pulled from their place."""
    missed = []
    for each in (each for each in series if each.anchors and each.name in alignments):
        median = alignments[each.name].quantile(0.5).cpu().numpy()
        for name, (at, error) in each.anchors.items():
            off = abs(np.interp(at, each.positions, median) - landmarks[name]) * each.span / np.ptp(median)
            missed += [_Described(f"{name!r} in {each.name!r}")] * bool(off > _MISSED * error)
    advice = "Check those positions, or give them a larger σ."
    return [f"The alignment misses anchors by over {_MISSED}σ: {_listed(missed)}. {advice}"] * bool(missed)


def of_modes(alignments: Mapping[str, Alignment], series: Iterable[Series]) -> list[str]:
    """Of signals whose draws fall into groups somewhere."""
    split = []
    for each in series:
        if each.name in alignments:
            draws = alignments[each.name].draws
            length = float(draws[:, -1].mean() - draws[:, 0].mean())
            apart = mode_separation(draws).numpy() > length * max(_APART_STEPS / draws.shape[1], _APART_SHARE)
            if apart.sum() > 2:
                first, last = np.interp(each.positions[apart][[0, -1]], *each.places)
                split.append(_Described(f"{each.name!r} (between {first:g} and {last:g})"))
    advice = "The intervals cover them, but a median may lie in either. An anchor there would decide."
    return [f"Parts have several placements in {_listed(split)}. {advice}"] * bool(split)


def announce(messages: Iterable[str]) -> None:
    """As warnings that point at the caller of the public function."""
    for message in messages:
        warnings.warn(message, stacklevel=3)
