"""Score an alignment by the error of each landmark when it is mapped from one signal to another."""

import itertools
from collections.abc import Mapping

import numpy as np

from experiments.landmarks.sets import LandmarkSet
from experiments.toys.dtw import mean_by
from experiments.toys.problems import Array


def _carried(data: LandmarkSet, maps: Mapping[str, Array]) -> tuple[Array, Array]:
    """Map each landmark into every other signal by L draws of the warps. Returns mapped [L, K] and true [K] places."""
    positions = {name: x for name, (x, _) in data.signals.items()}
    latent = {
        name: np.array([np.interp(list(marks.values()), positions[name], draw) for draw in maps[name]]).T
        for name, marks in data.landmarks.items()
    }
    landed, true = [], []
    for target, wanted in data.landmarks.items():
        others = (zip(marks, latent[name], strict=True) for name, marks in data.landmarks.items() if name != target)
        if shared := [(wanted[mark], draws) for mark, draws in itertools.chain(*others) if mark in wanted]:
            pairs = zip(np.transpose([draws for _, draws in shared]), maps[target], strict=True)
            # Invert the target's warp, averaging the positions that share a latent value.
            landed.append([np.interp(values, *mean_by(draw, positions[target])) for values, draw in pairs])
            true += [place for place, _ in shared]
    return np.concatenate(landed, 1), np.array(true)


def score(data: LandmarkSet, draws: Mapping[str, Array]) -> dict[str, float]:
    """The median and mean landmark error under the median warps; given several draws, also 95% coverage and width."""
    if set(data.signals) - set(draws):
        return {"median": np.inf, "mean": np.inf}
    (landed,), true = _carried(data, {name: np.median(each, 0)[None] for name, each in draws.items()})
    scores = {"median": float(np.median(abs(landed - true))), "mean": float(np.mean(abs(landed - true)))}
    if len(next(iter(draws.values()))) > 1:
        low, high = np.quantile(_carried(data, draws)[0], [0.025, 0.975], axis=0)
        scores |= {"coverage": float(np.mean((low <= true) & (true <= high))), "width": float(np.mean(high - low))}
    return scores
