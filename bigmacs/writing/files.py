"""Which files a run and a validation write, but for their figures and the report."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from bigmacs.data.calibration import calibrate_core
from bigmacs.data.cores import Core, Floats
from bigmacs.results.age_model import AgeModel
from bigmacs.results.intervals import COLUMNS, QUANTILES
from bigmacs.results.record import RunRecord
from bigmacs.results.scores import ValidationScores
from bigmacs.writing.lipd import write_lipd
from bigmacs.writing.metrics import run_metrics, validation_metrics
from bigmacs.writing.names import file_stems
from bigmacs.writing.netcdf import FILE_NAME, write_netcdf
from bigmacs.writing.tables import format_rows, write_csv, write_json, write_numbers

_AGES_HEADER = " ".join(["depth(m)", *(f"{name}(kyr)" for name in COLUMNS)])


def write_run(result: RunRecord, folder: Path, scores: Mapping[str, Any] | None) -> None:
    """Write a run's files into `folder`, with any `scores` in its metrics."""
    write_json(folder / "metrics.json", run_metrics(result) | ({} if scores is None else {"scores": scores}))
    write_netcdf(result, folder / FILE_NAME)
    write_csv(folder / "outliers.csv", result.outliers())
    for name, stem in file_stems(result.age_models).items():
        _write_core(result, result[name], folder, stem)
    if (stack := result.stack) is not None:
        table = np.column_stack([stack.age, stack.mean, stack.sigma])
        write_numbers(folder / "stack.txt", table, "age(kyr) mean(permil) sigma(permil)")
    for kind, paths in (("mean", result.stack_paths), ("noisy", result.stack_noisy_paths)):
        if paths is not None:
            write_numbers(folder / f"stack_samples_{kind}.txt", paths.T)
    if result.regime_matrix is not None:
        write_numbers(folder / "transition_parameter.txt", result.regime_matrix, separator="\t")


def write_validation(scores: ValidationScores, folder: Path) -> None:
    """Write a validation's files into `folder`."""
    write_csv(folder / "dates.csv", scores.dates)
    write_csv(folder / "cores.csv", scores.table(by_core=True).reset_index())
    write_json(folder / "metrics.json", validation_metrics(scores))


def _write_core(result: RunRecord, model: AgeModel, folder: Path, stem: str) -> None:
    write_numbers(folder / "ages" / f"{stem}.txt", model.ages().reset_index().to_numpy(), _AGES_HEADER)
    if len(model.core.radiocarbon):
        write_numbers(folder / "C14_ages" / f"{stem}.txt", _calibrated_table(model.core), _AGES_HEADER)
    ensemble = b"".join(format_rows(np.column_stack([model.depth, model.draws.T]), ","))
    header = ",".join(["depth(m)", *(f"age_{draw + 1}(kyr)" for draw in range(len(model.draws)))])
    (folder / "ensembles").mkdir(exist_ok=True)
    with (folder / "ensembles" / f"{stem}.csv").open("wb") as file:
        file.writelines([f"{header}\n".encode(), ensemble])
    write_lipd(folder / "lipd" / f"{stem}.lpd", result, model, ensemble)


def _calibrated_table(core: Core) -> Floats:
    """Depth and the six figures for each date calibrated alone; NaN for a date off its curve."""
    table = np.full((len(core.radiocarbon), len(COLUMNS)), np.nan)
    for row, date in zip(table, calibrate_core(core), strict=True):
        if date is not None:
            figures = dict(zip(QUANTILES, date.quantile(list(QUANTILES.values())), strict=True), mean=date.mean)
            row[:] = [figures[name] for name in COLUMNS]
    return np.column_stack([core.radiocarbon.depth, table])
