"""Score a proxy's alignment on known tie points: a method gets the top and bottom ties, and predicts the inner ones."""

import importlib.util
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

import bigmacs
from bigmacs.arrays import Floats
from bigmacs.data import DatedRecord
from experiments.cores.common import point_scores

_END_ERROR = 1.0  # kyr


def target_in(folder: Path, name: str) -> bigmacs.Target:
    """Load the folder's `targets/<name>.csv`, whose columns are age, value and perhaps age error."""
    path = folder / "targets" / f"{name}.csv"
    if not path.is_file():
        raise bigmacs.InputError(f"There is no target {path}. Give data= the folder that holds targets/ and cases/.")
    return bigmacs.Target(name, *pd.read_csv(path).to_numpy().T)


@dataclass(frozen=True)
class ProxyCase:
    """A test case: a proxy `record` [M, 2] of depth (m) and value, and true `ties` [K, 2] of depth and age (kyr)."""

    name: str
    record: Floats
    target: DatedRecord
    sign: int
    ties: Floats

    @property
    def given(self) -> Floats:
        """The rows of the record between the top and the bottom tie."""
        (depth, _), (tied, _) = self.record.T, self.ties.T
        return self.record[(depth >= tied[0]) & (depth <= tied[-1])]

    def core(self, given: Sequence[int] = (0, -1)) -> bigmacs.Core:
        """The core that a method is given: the proxy with its target, and the ages of the ties in rows `given`."""
        depth, value = self.given.T
        tie_depth, tie_age = self.ties[list(given)].T
        proxy = bigmacs.Proxy("proxy", depth, value, self.target, self.sign)
        return bigmacs.Core(self.name, ages=bigmacs.Ages(tie_depth, tie_age, _END_ERROR), proxies=[proxy])

    def errors(self, ages: Floats) -> Floats:
        """The absolute errors (kyr) of estimated `ages` at the inner ties."""
        return np.abs(ages - self.ties[1:-1, 1])

    def line(self) -> Floats:
        """The ages at the inner ties by linear interpolation between the two end ties."""
        return np.interp(self.ties[1:-1, 0], *self.ties[[0, -1]].T)

    def dtw(self) -> Floats | None:
        """The ages at the inner ties by dynamic time warping to the target; None without dtaidistance."""
        if not importlib.util.find_spec("dtaidistance"):
            return None
        from dtaidistance import dtw

        depth, age = np.linspace(self.ties[0], self.ties[-1], len(self.given)).T
        own = self.sign * np.interp(depth, *self.given.T)
        # A target that is finer than the steps is averaged over them.
        fine = np.linspace(-0.5, 0.5, 21) * (age[1] - age[0])
        theirs = np.interp(age[:, None] + fine, self.target.age, self.target.value).mean(axis=1)
        standardised = [(each - each.mean()) / each.std() for each in (own, theirs)]
        rows, columns = np.transpose(dtw.warping_path_fast(*standardised))
        return np.interp(self.ties[1:-1, 0], depth, np.bincount(rows, age[columns]) / np.bincount(rows))

    def scores(self, model: bigmacs.AgeModel) -> dict[str, float]:
        """An age model's errors at the inner ties, its 95% intervals' hits (`held`), width and interval score (kyr)."""
        scores = point_scores(model, *self.ties[1:-1].T)
        return {
            "median_error": float(np.median(scores["error"])),
            "mean_error": float(scores["error"].mean()),
            "held": int(scores["coverage"].sum()),
            "ties": len(scores["coverage"]),
            **{key: float(scores[key].mean()) for key in ("width", "interval_score")},
        }
