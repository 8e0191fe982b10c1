"""The scores of a cross-validation."""

from dataclasses import dataclass

import pandas as pd

from bigmacs.errors import Note
from bigmacs.settings import Settings

_HEADINGS = {"coverage": "inside 95%", "log_score": "log score", "error": "error (14C kyr)", "width": "95% width (kyr)"}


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
