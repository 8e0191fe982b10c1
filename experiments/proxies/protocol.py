"""How an alignment of a proxy is scored: it gets the ages of the top and bottom ties, and is judged on the others."""

import importlib.util
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

import bigmacs
from bigmacs.data.cores import Floats
from bigmacs.data.targets import DatedRecord

_END_ERROR = 1.0  # kyr


def target_in(folder: Path, name: str) -> bigmacs.Target:
    """One of a folder's `targets/`: its age, its value and any age error, in that order."""
    path = folder / "targets" / f"{name}.csv"
    if not path.is_file():
        raise bigmacs.InputError(f"There is no target {path}. Give data= the folder that holds targets/ and cases/.")
    return bigmacs.Target(name, *pd.read_csv(path).to_numpy().T)


@dataclass(frozen=True)
class Case:
    """A `record` [M, 2] of depth (m) and value, and its `ties` [K, 2] of depth and age (kyr)."""

    name: str
    record: Floats
    target: DatedRecord
    sign: int
    ties: Floats

    @property
    def given(self) -> Floats:
        """The record between the top and the bottom tie."""
        return self.record[(self.record[:, 0] >= self.ties[0, 0]) & (self.record[:, 0] <= self.ties[-1, 0])]

    def core(self) -> bigmacs.Core:
        """All that a method is told."""
        depth, value = self.given.T
        ends = bigmacs.Ages(self.ties[[0, -1], 0], self.ties[[0, -1], 1], _END_ERROR)
        return bigmacs.Core(
            self.name, ages=ends, proxies=[bigmacs.Proxy("proxy", depth, value, self.target, self.sign)]
        )

    def errors(self, ages: Floats) -> Floats:
        """The distance (kyr) of `ages` at the inner ties from those."""
        return np.abs(ages - self.ties[1:-1, 1])

    def line(self) -> Floats:
        """The ages at the inner ties on a straight line between the outer ones."""
        return np.interp(self.ties[1:-1, 0], self.ties[[0, -1], 0], self.ties[[0, -1], 1])

    def dtw(self) -> Floats | None:
        """The same by dynamic time warping, with both series standardised on even steps. None without dtaidistance."""
        if not importlib.util.find_spec("dtaidistance"):
            return None
        from dtaidistance import dtw

        depth, age = np.linspace(self.ties[0], self.ties[-1], len(self.given)).T
        own = self.sign * np.interp(depth, self.given[:, 0], self.given[:, 1])
        # A target that is finer than the steps is averaged over them.
        fine = np.linspace(-0.5, 0.5, 21) * (age[1] - age[0])
        theirs = np.interp(age[:, None] + fine, self.target.age, self.target.value).mean(axis=1)
        rows, columns = np.transpose(
            dtw.warping_path_fast(*((each - each.mean()) / each.std() for each in (own, theirs)))
        )
        return np.interp(self.ties[1:-1, 0], depth, np.bincount(rows, age[columns]) / np.bincount(rows))

    def scores(self, model: bigmacs.AgeModel) -> dict[str, float]:
        """A model's errors at the inner ties, and its 95% intervals. Their score is width + 40 × any miss."""
        ages, true = model.ages(self.ties[1:-1, 0]), self.ties[1:-1, 1]
        low, median, high = ages[["lower_95", "median", "upper_95"]].to_numpy().T
        miss = np.abs(true - true.clip(low, high))
        return {
            "median_error": float(np.median(self.errors(median))),
            "mean_error": float(self.errors(median).mean()),
            "held": int((miss == 0).sum()),
            "ties": len(true),
            "width": float((high - low).mean()),
            "interval_score": float((high - low + 40 * miss).mean()),
        }
