"""From a position in one signal to the position in another that has the same latent value."""

from dataclasses import dataclass

import numpy as np

from sagpr.auto.series import Array
from sagpr.inference.em import Alignment


@dataclass(frozen=True, repr=False)
class Carried:
    """Where positions lie in another signal. Beyond that signal's ends, a position is -inf or inf.

    Attributes:
        median: In the shape of the positions that were given.
        lower: The lower end of the interval.
        upper: Its upper end.
        draws: The same, with a leading axis of draws.
    """

    median: Array
    lower: Array
    upper: Array
    draws: Array

    def __repr__(self) -> str:
        median, lower, upper = (
            np.array2string(np.asarray(a), precision=6) for a in (self.median, self.lower, self.upper)
        )
        return f"Carried({median}, from {lower} to {upper})"


def carry(positions: Array, source: Alignment, target: Alignment, level: float) -> Carried:
    """Through draw k of both, for every k. A draw is straight between its signal's positions."""
    if not 0 < level < 1:
        raise ValueError(f"level must lie between 0 and 1, not {level}")
    own, theirs = (each.signal.positions.cpu().numpy() for each in (source, target))
    if (outside := ~((positions >= own[0]) & (positions <= own[-1]))).any():
        ends = f"{own[0]:g} to {own[-1]:g}"
        raise ValueError(
            f"{positions[outside].flat[0]:g} lies outside signal {source.signal.name!r}, which spans {ends}"
        )
    pairs = zip(source.draws.cpu().numpy(), target.draws.cpu().numpy(), strict=False)
    draws = np.array([np.interp(np.interp(positions, own, a), b, theirs, -np.inf, np.inf) for a, b in pairs])
    # Taking the nearest draw keeps a quantile from falling between a number and an infinity.
    median, lower, upper = np.quantile(draws, [0.5, (1 - level) / 2, (1 + level) / 2], axis=0, method="nearest")
    return Carried(median, lower, upper, draws)
