"""The result of a run."""

import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from bigmacs.data.cores import Core, Floats
from bigmacs.data.stacks import Stack
from bigmacs.errors import Note
from bigmacs.results.age_model import AgeModel
from bigmacs.settings import Settings


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Result:
    """Age models, and the stack if one was built. `result[name]` is one core's `AgeModel`.

    Attributes:
        age_models: By core name, in the order given.
        failures: By core name, why a core could not be dated.
        inputs: The cores as given, with the rows that were set aside.
        target: The stack that the cores were aligned to, or that a built one started from. None without δ18O.
        stack: The stack that was built, or None.
        stack_paths: [draws, ages] (‰): sample paths of the built stack's mean, at `stack.age`.
        stack_noisy_paths: The same with the scatter of single measurements added.
        regime_matrix: [4, 3]: the regime chain of the `paper` and `matlab` models; None for `continuous`.
        changes: How far each round moved the stack, in units of its σ.
        converged: Whether the stack, or without one every core's EM, met its stopping rule.
        settings: Every setting, with the seed.
        notes: What the user should know, warnings first.
        versions: Of this package and the libraries that computed the result.
        timings: Seconds, by stage.
    """

    age_models: Mapping[str, AgeModel]
    failures: Mapping[str, str] = field(default_factory=dict)
    inputs: tuple[Core, ...]
    target: Stack | None
    stack: Stack | None = None
    stack_paths: Floats | None = None
    stack_noisy_paths: Floats | None = None
    regime_matrix: Floats | None = None
    changes: tuple[float, ...] = ()
    converged: bool
    settings: Settings
    notes: tuple[Note, ...]
    versions: Mapping[str, str]
    timings: Mapping[str, float]

    def __getitem__(self, name: str) -> AgeModel:
        if name not in self.age_models:
            if name in self.failures:
                raise KeyError(f"{name} could not be dated: {self.failures[name]}")
            raise KeyError(f"There is no core {name!r}. The cores are {', '.join(self.age_models)}.")
        return self.age_models[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.age_models)

    def ages(self) -> pd.DataFrame:
        """Every core's `AgeModel.ages`, indexed by core and depth."""
        return pd.concat({name: model.ages() for name, model in self.age_models.items()}, names=["core"])

    def outliers(self) -> pd.DataFrame:
        """Every core's `AgeModel.outliers`, with a column `core`."""
        tables = {name: model.outliers() for name, model in self.age_models.items()}
        return pd.concat(tables, names=["core"]).reset_index("core").reset_index(drop=True)

    def save(
        self,
        out: str | os.PathLike[str],
        overwrite: bool = False,
        report: bool = True,
        scores: Mapping[str, Any] | None = None,
    ) -> Path:
        """Write the tables, `results.nc` and the rest into the folder `out`, all at once or not at all.

        Args:
            out: The folder. It is made if need be.
            overwrite: Whether to replace an earlier result. Other files in the folder are never touched.
            report: Whether to draw the figures and `report.html`.
            scores: Figures of your own, for the key `scores` of `metrics.json`.
        """
        from bigmacs.writing.export import write_result
        from bigmacs.writing.folder import atomic_folder

        with atomic_folder(out, overwrite) as folder:
            write_result(self, folder, report=report, scores=scores)
        return Path(out)

    def __repr__(self) -> str:
        names = [repr(name) for name in self.age_models]
        parts = [
            f"cores=[{', '.join(names[:6])}{f' and {len(names) - 6} more' if len(names) > 6 else ''}]",
            *([f"failed={list(self.failures)}"] if self.failures else []),
            f"model={self.settings.model.name!r}",
            *([f"target={self.target.name!r}"] if self.target else []),
            *([f"stack={self.stack!r}"] if self.stack else []),
            f"converged={self.converged}",
            f"warnings={sum(note.level == 'warning' for note in self.notes)}",
        ]
        return f"Result({', '.join(parts)})"
