"""The plain records of a run and of a cross-validation, which the writers and the figures take."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

import pandas as pd

from bigmacs.arrays import Floats
from bigmacs.cores import Core
from bigmacs.data import Stack
from bigmacs.errors import Note
from bigmacs.results.age_model import AgeModel
from bigmacs.settings import Settings

_HEADINGS = {"coverage": "inside 95%", "log_score": "log score", "error": "error (14C kyr)", "width": "95% width (kyr)"}


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class RunRecord:
    """A run's results, for the code that writes and draws them. The subclass `bigmacs.Result` documents the fields."""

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
        """One table of every core's `AgeModel.ages`, indexed by core and depth."""
        return pd.concat({name: model.ages() for name, model in self.age_models.items()}, names=["core"])

    def outliers(self) -> pd.DataFrame:
        """One table of every core's observations and their probabilities of being outliers, with a column `core`."""
        tables = {name: model.outliers() for name, model in self.age_models.items()}
        return pd.concat(tables, names=["core"]).reset_index("core").reset_index(drop=True)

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
        return f"{type(self).__name__}({', '.join(parts)})"


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ValidationScores:
    """Held-out dates and their predictions. The subclass `bigmacs.Validation` documents the fields."""

    dates: pd.DataFrame
    settings: Settings
    notes: tuple[Note, ...]

    def table(self, by_core: bool = False) -> pd.DataFrame:
        """For each model, or each core and model: the number of `dates`, the share inside the 95% predictive interval
        (`coverage`), and the mean `log_score`, absolute `error` and `width`."""
        each = self.dates.assign(
            coverage=self.dates["quantile"].between(0.025, 0.975),
            error=(self.dates["measured"] - self.dates["predicted"]).abs(),
        ).groupby(["core", "model"] if by_core else ["model"], sort=False)
        return pd.concat([each.size().rename("dates"), each[list(_HEADINGS)].mean()], axis=1)

    def __repr__(self) -> str:
        tables = [self.table(by_core=True)] * (self.dates["core"].nunique() > 1) + [self.table()]
        return "\n\n".join(table.rename(columns=_HEADINGS).to_string(float_format="%.2f") for table in tables)
