"""What users get from a run: a record of `results/`, with the means to save it.

The writers and the figures take the plain records, so the `save` methods that call them live here, above both.
Matplotlib is imported only when there is something to draw.
"""

import dataclasses
import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bigmacs.results.record import RunRecord
from bigmacs.results.scores import ValidationScores
from bigmacs.writing.files import write_run, write_validation
from bigmacs.writing.folder import atomic_folder
from bigmacs.writing.netcdf import read_netcdf


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Result(RunRecord):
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
        with atomic_folder(out, overwrite) as folder:
            write_result(self, folder, report=report, scores=scores)
        return Path(out)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Validation(ValidationScores):
    """How well models predicted held-out radiocarbon dates. Printing it shows the models side by side.

    Attributes:
        dates: One row for each model and held-out date: its `core`, `origin`, `depth` and `fold`; the `measured` and
            the median `predicted` 14C age; the `quantile` of the prediction that the date fell at; the `log_score`,
            which is the log predictive density per kyr; and the `width` of the calendar age's 95% interval.
        settings: The settings of the fits.
        notes: What was left out, and why.
    """

    def save(self, out: str | os.PathLike[str], overwrite: bool = False, report: bool = True) -> None:
        """Write `dates.csv`, `cores.csv`, `metrics.json` and, with `report`, `figures/calibration.png`, atomically."""
        with atomic_folder(out, overwrite) as folder:
            write_scores(self, folder, report=report)


def write_scores(validation: Validation, folder: Path, *, report: bool = True) -> None:
    """Write a validation's files into `folder`."""
    write_validation(validation, folder)
    if report:
        from bigmacs.plots.validation import draw_calibration

        draw_calibration(validation.dates, folder / "figures" / "calibration")


def write_result(result: Result, folder: Path, *, report: bool = True, scores: Mapping[str, Any] | None = None) -> None:
    """Write a result's files into `folder`. Call it inside `atomic_folder` to add files of your own to them."""
    write_run(result, folder, scores)
    if report:
        from bigmacs.report import write_report

        write_report(result, folder)


def load(path: str | os.PathLike[str]) -> Result:
    """Load a result from its folder or its `results.nc`. Its `timings` are empty; `metrics.json` has them.

    Raises:
        InputError: If the file is missing, damaged, not a result, or from a release with a newer format.
    """
    record = read_netcdf(path)
    return Result(**{field.name: getattr(record, field.name) for field in dataclasses.fields(record)})
