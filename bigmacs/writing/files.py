"""The data files of a run and of a validation: all but the figures and the report."""

import contextlib
import re
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np

from bigmacs.arrays import Floats
from bigmacs.cores import Core
from bigmacs.data.stacks import Stack
from bigmacs.errors import InputError
from bigmacs.evidence.radiocarbon import calibrate_core
from bigmacs.results.age_model import AgeModel
from bigmacs.results.intervals import COLUMNS, QUANTILES
from bigmacs.results.record import RunRecord
from bigmacs.results.scores import ValidationScores
from bigmacs.writing.lipd import write_lipd
from bigmacs.writing.metrics import age_metrics, core_metrics, proxy_metrics, run_metrics, validation_metrics
from bigmacs.writing.names import file_stems, one_line
from bigmacs.writing.netcdf import FILE_NAME, write_netcdf
from bigmacs.writing.proxies import record_stems, write_records, write_target
from bigmacs.writing.tables import format_rows, write_csv, write_json, write_numbers
from bigmacs.writing.time_scales import absolute_of, folder_note

# Cores written at once. Half of the work is compressing and waiting for the disk, which threads can share.
_WRITERS = 2


def write_run(result: RunRecord, folder: Path, scores: Mapping[str, Any] | None) -> None:
    """Write a run's files into `folder`, with any `scores` in its metrics."""
    write_netcdf(result, folder / FILE_NAME)
    write_csv(folder / "outliers.csv", result.outliers())
    (folder / "time_scales.txt").write_bytes(folder_note(result).encode())
    records, stems = record_stems(result.age_models.values()), file_stems(result.age_models)

    def write(name: str) -> dict[str, Any]:
        model, absolute = result[name], absolute_of(result[name])
        _write_core(result, model, absolute, folder, stems[name])
        write_records(folder, model, absolute, records)
        figures = {"file": stems[name], **core_metrics(model), "absolute": absolute and age_metrics(absolute)}
        return figures | {"proxies": proxy_metrics(model, records)}

    with ThreadPoolExecutor(_WRITERS) as writers:
        cores = dict(zip(stems, writers.map(write, stems), strict=True))
    write_json(folder / "metrics.json", run_metrics(result, cores) | ({} if scores is None else {"scores": scores}))
    if result.stack is not None:
        _write_stack(result.stack, folder)
    in_own_units = result.stack is not None and result.stack.proxy is not None
    for kind, paths in (("mean", result.stack_paths), ("noisy", result.stack_noisy_paths)):
        if paths is not None:
            write_numbers(folder / f"stack_samples_{kind}.txt", paths.T, any_size=in_own_units)
    if result.regime_matrix is not None:
        write_numbers(folder / "transition_parameter.txt", result.regime_matrix, separator="\t")


def write_validation(scores: ValidationScores, folder: Path) -> None:
    """Write a validation's files into `folder`."""
    write_csv(folder / "dates.csv", scores.dates)
    write_csv(folder / "cores.csv", scores.table(by_core=True).reset_index())
    write_json(folder / "metrics.json", validation_metrics(scores))


def _write_core(result: RunRecord, model: AgeModel, absolute: AgeModel | None, folder: Path, stem: str) -> None:
    ensemble = _write_ages(model, folder / "ages" / f"{stem}.txt", folder / "ensembles" / f"{stem}.csv")
    write_lipd(folder / "lipd" / f"{stem}.lpd", result, model, absolute, ensemble)
    if absolute is not None:
        paths = folder / "ages_absolute" / f"{stem}.txt", folder / "ensembles_absolute" / f"{stem}.csv"
        _write_ages(absolute, *paths, prefix="absolute_")
    if len(model.core.radiocarbon):
        write_numbers(folder / "C14_ages" / f"{stem}.txt", _calibrated_table(model.core), _ages_header())


def _ages_header(prefix: str = "") -> str:
    return " ".join(["depth(m)", *(f"{prefix}{name}(kyr)" for name in COLUMNS)])


def _write_ages(model: AgeModel, summary: Path, ensemble: Path, prefix: str = "") -> bytes:
    """Write the `summary` and `ensemble` tables of ages, with `prefix` on headings; return the ensemble's rows."""
    write_numbers(summary, model.ages().reset_index().to_numpy(), _ages_header(prefix))
    rows = b"".join(format_rows(np.column_stack([model.depth, model.draws.T]), ","))
    header = ",".join(["depth(m)", *(f"{prefix}age_{draw + 1}(kyr)" for draw in range(len(model.draws)))])
    ensemble.parent.mkdir(exist_ok=True)
    with ensemble.open("wb") as file:
        file.writelines([f"{header}\n".encode(), rows])
    return rows


def _write_stack(stack: Stack, folder: Path) -> None:
    # A proxy's name stands for its unit. It must stay one word, or the header would have more columns than the rows.
    unit = "permil" if stack.proxy is None else re.sub(r"[^\w/%‰°.+-]+", "_", one_line(stack.proxy)).strip("_")
    table = np.column_stack([stack.age, stack.mean, stack.sigma])
    write_numbers(folder / "stack.txt", table, f"age(kyr) mean({unit}) sigma({unit})", any_size=stack.proxy is not None)
    if stack.age_error is not None:
        write_numbers(folder / "stack_age_error.txt", np.c_[stack.age, stack.age_error], "age(kyr) age_error(kyr)")
    with contextlib.suppress(InputError):  # Too few rows to align anything to.
        write_target(folder / "targets" / "stack.csv", stack.as_target())


def _calibrated_table(core: Core) -> Floats:
    """A row of depth, mean, median and limits for each radiocarbon date calibrated alone; NaN if off its curve."""
    table = np.full((len(core.radiocarbon), len(COLUMNS)), np.nan)
    for row, date in zip(table, calibrate_core(core), strict=True):
        if date is not None:
            figures = dict(zip(QUANTILES, date.quantile(list(QUANTILES.values())), strict=True), mean=date.mean)
            row[:] = [figures[name] for name in COLUMNS]
    return np.column_stack([core.radiocarbon.depth, table])
