"""Save an experiment's results. If saving fails, the numbers are rescued to another folder."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from omegaconf import DictConfig

from bigmacs.runs.outcomes import Result, save_result
from bigmacs.writing.saving import Writer, save_folder
from bigmacs.writing.tables import write_json


def save_run(result: Result, scores: Mapping[str, Any], config: DictConfig, out: Path, **more: Writer) -> None:
    """Save a result with its scores, and with the `more_tables` and `more_figures` of `save_result`."""
    save_result(result, out, config.overwrite, report=config.figures, scores=scores, **more)


def save_metrics(metrics: Mapping[str, Any], config: DictConfig, out: Path) -> None:
    """Write an output folder that holds only `metrics.json`."""
    save_folder(out, config.overwrite, lambda folder: write_json(folder / "metrics.json", metrics))
