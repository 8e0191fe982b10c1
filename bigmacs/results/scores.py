"""The result of a cross-validation."""

import dataclasses
import os
from dataclasses import dataclass

import pandas as pd

from bigmacs.errors import Note
from bigmacs.settings import Settings
from bigmacs.writing.folder import atomic_folder
from bigmacs.writing.tables import write_csv, write_json

FORMAT_VERSION = 1
_HEADINGS = {"coverage": "inside 95%", "log_score": "log score", "error": "error (14C kyr)", "width": "95% width (kyr)"}


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Validation:
    """How well models predicted held-out radiocarbon dates. Printing it shows the models side by side.

    Attributes:
        dates: One row for each model and held-out date: its `core`, `origin`, `depth` and `fold`; the `measured` and
            the median `predicted` 14C age; the `quantile` of the prediction that the date fell at; the `log_score`,
            which is the log predictive density per kyr; and the `width` of the calendar age's 95% interval.
        settings: The settings of the fits.
        notes: What was left out, and why.
    """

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

    def save(self, out: str | os.PathLike[str], overwrite: bool = False, report: bool = True) -> None:
        """Write `dates.csv`, `cores.csv`, `metrics.json` and, with `report`, `figures/calibration.png`, atomically."""
        with atomic_folder(out, overwrite) as folder:
            write_csv(folder / "dates.csv", self.dates)
            write_csv(folder / "cores.csv", self.table(by_core=True).reset_index())
            metrics = {
                "format_version": FORMAT_VERSION,
                "scores": self.table().to_dict("index"),
                "notes": [dataclasses.asdict(note) for note in self.notes],
                "settings": dataclasses.asdict(self.settings),
            }
            write_json(folder / "metrics.json", metrics)
            if report:
                from bigmacs.plots.validation import draw_calibration

                draw_calibration(self.dates, folder / "figures" / "calibration")

    def __repr__(self) -> str:
        tables = [self.table(by_core=True)] * (self.dates["core"].nunique() > 1) + [self.table()]
        return "\n\n".join(table.rename(columns=_HEADINGS).to_string(float_format="%.2f") for table in tables)
