"""Save an experiment's results. If saving fails, the numbers are rescued to another folder."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from omegaconf import DictConfig

from bigmacs.runs.outcomes import Result, save_result
from bigmacs.writing.saving import Writer, save_folder
from bigmacs.writing.tables import write_json


def save_run(result: Result, scores: Mapping[str, Any], config: DictConfig, out: Path, **more: Writer) -> None:
    """Save a result and its scores to `out`. `more_tables` and `more_figures` may each add files to the folder."""
    save_result(result, out, config.overwrite, report=config.figures, scores=scores, **more)


def save_metrics(
    metrics: Mapping[str, Any], config: DictConfig, out: Path, tables: Writer | None = None, draw: Writer | None = None
) -> None:
    """Write `metrics.json` to `out`. `tables(folder)` adds files, and so does `draw(folder)` if `config.figures`."""

    def write(folder: Path) -> None:
        if tables:
            tables(folder)
        write_json(folder / "metrics.json", metrics)

    save_folder(out, config.overwrite, write, draw if draw and config.figures else None)
