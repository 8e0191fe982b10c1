"""Map a position in one signal to the position in another that has the same latent value."""

from dataclasses import dataclass

import numpy as np

from sagpr.auto.standard import Array
from sagpr.inference.em import Alignment


@dataclass(frozen=True, repr=False)
class Carried:
    """Positions of one signal, mapped to those in another with equal latent values. Beyond its ends they are ±inf.

    Attributes:
        median: The posterior median, in the shape of the positions that were given.
        lower: The lower end of the central credible interval.
        upper: Its upper end.
        draws: The positions under each posterior draw, along a leading axis.
    """

    median: Array
    lower: Array
    upper: Array
    draws: Array

    def __repr__(self) -> str:
        shown = (np.array2string(np.asarray(each), precision=6) for each in (self.median, self.lower, self.upper))
        return "Carried({}, from {} to {})".format(*shown)


def carry(positions: Array, source: Alignment, target: Alignment, level: float) -> Carried:
    """Map `positions` of `source` into `target` through each pair of draws, with an interval of probability `level`."""
    if not 0 < level < 1:
        raise ValueError(f"level must lie between 0 and 1, not {level}")
    own, theirs = (each.signal.positions.cpu().numpy() for each in (source, target))
    if (outside := ~((positions >= own[0]) & (positions <= own[-1]))).any():
        stray, name = positions[outside].flat[0], source.signal.name
        raise ValueError(f"{stray:g} lies outside signal {name!r}, which spans {own[0]:g} to {own[-1]:g}")
    pairs = zip(source.draws.cpu().numpy(), target.draws.cpu().numpy(), strict=False)
    draws = np.array([np.interp(np.interp(positions, own, a), b, theirs, -np.inf, np.inf) for a, b in pairs])
    # Taking the nearest draw keeps a quantile from falling between a number and an infinity.
    median, lower, upper = np.quantile(draws, [0.5, (1 - level) / 2, (1 + level) / 2], axis=0, method="nearest")
    return Carried(median, lower, upper, draws)
