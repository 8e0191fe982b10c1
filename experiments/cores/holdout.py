"""Score the age intervals on held-out data. docs/validation.md describes each part."""

import dataclasses
import functools
import time
from collections.abc import Callable
from pathlib import Path

import pandas as pd
from omegaconf import DictConfig

import bigmacs
from bigmacs.runs.outcomes import draw_validation
from bigmacs.settings import update
from bigmacs.writing.files import write_validation
from bigmacs.writing.saving import save_folder
from bigmacs.writing.tables import write_json
from experiments.config import settings_from
from experiments.cores import coverage, dated, fit_priors, long_records, sampling_density
from experiments.cores.common import study_data

_FEWEST_DATES = 6
_ATLANTIC = "runs/Atlantic_d18O"
# Enough for standard errors of about 0.01 in coverage.
_SIMULATED_CORES, _SMALL_STACKS = 100, 12
# The data folder that each part reads, if any, and each part's heading.
_FOLDERS = {"sites": "dated", "dated": "dated", "thickness": "dated", "next_date": "dated", "long": "long"}
_FOLDERS |= {"d18o": _ATLANTIC, "folds": _ATLANTIC}
_PARTS = {
    "dated": "Withheld dates, under priors fitted on other sites (unseen) and on all (shipped)",
    "sites": "Withheld dates of all the dated cores, by five-fold cross-validation over sites",
    "thickness": "Withheld dates, without and with their samples' thicknesses",
    "next_date": "Where to date next",
    "d18o": "Withheld dates, predicted with d18O",
    "folds": "Three-fold cross-validation",
    "long": "Long records, beside their published ages",
    "density": "Width after denser sampling, over the width before",
    "simulated": "Simulated cores",
    "large_stack": "Simulated cores in a large stack",
}


def dated_cores(folder: Path) -> list[bigmacs.Core]:
    """The folder's cores that have six radiocarbon dates or more, without their calendar ages."""
    cores = bigmacs.read(folder).cores
    return [dataclasses.replace(core, ages=bigmacs.Ages()) for core in cores if len(core.radiocarbon) >= _FEWEST_DATES]


def _folds(folder: Path, config: DictConfig) -> bigmacs.Validation:
    """Cross-validate each model on the dated cores, without δ18O and with it down to each core's deepest date."""
    cores, tables = dated_cores(folder), []
    cores = [core.with_tables(d18o=core.d18o[core.d18o.depth <= core.radiocarbon.depth[-1]]) for core in cores]
    for proxies, label in (("radiocarbon", "radiocarbon only"), ("both", "with d18O")):
        settings = update(settings_from(config), {"proxies": proxies})
        validation = bigmacs.validate(cores, config.stack, models=list(config.models), settings=settings, progress=True)
        tables.append(validation.dates.assign(model=validation.dates["model"] + f", {label}"))
    return dataclasses.replace(validation, dates=pd.concat(tables, ignore_index=True))


def _with_d18o(folder: Path, stack: str, settings: bigmacs.Settings, timings: dict[str, float]) -> pd.DataFrame:
    cores, rows = dated_cores(folder), {}
    for protocol in ("d18O alone", "upper half"):
        began = time.process_time()
        dates = dated.predict(cores, protocol, update(settings, {"executor.kind": "serial"}), stack)
        timings[protocol], rows[protocol] = (time.process_time() - began) / len(cores), dated.summary(dates)
    return pd.DataFrame.from_dict(rows, orient="index")


def _chosen(config: DictConfig) -> list[str]:
    """The names of the validation studies to run: `config.parts`, or else all that the data folder has data for."""
    if config.parts is not None:
        parts = [config.parts] if isinstance(config.parts, str) else list(config.parts)
        if not parts or not set(parts) <= set(_PARTS):
            raise bigmacs.InputError(f"parts must list some of {', '.join(_PARTS)}, not {config.parts}.")
        return [part for part in _PARTS if part in parts]
    if config.data is not None and dated.panel_names(Path(config.data)):
        return ["dated", "next_date"]
    atlantic = study_data(config.data, _ATLANTIC)
    root = atlantic.parent.parent
    whole = (config.data is None or root == Path(config.data)) and all((root / x).is_dir() for x in ("dated", "long"))
    return list(_PARTS) if whole else ["folds"]


def run(config: DictConfig, out: Path) -> str:
    settings, parts, timings = settings_from(config), _chosen(config), dict[str, float]()
    folders = {part: study_data(config.data, _FOLDERS[part]) for part in parts if part in _FOLDERS}
    of_panel = [path for part, path in folders.items() if _FOLDERS[part] == "dated" and part != "sites"]
    if bare := [path for path in of_panel if not dated.panel_names(path)]:
        raise bigmacs.InputError(f"{bare[0]} has no bacon.csv, which names the cores to score.")
    validation = _folds(folders["folds"], config) if "folds" in parts else None
    makers: dict[str, Callable[[], list[pd.DataFrame]]] = {
        "sites": lambda: [fit_priors.cross_validated(folders["sites"], settings)],
        "dated": lambda: [dated.panel_table(folders["dated"], settings)],
        "thickness": lambda: [dated.thickness_table(folders["thickness"], settings)],
        "next_date": lambda: [dated.next_date_table(dated.panel_cores(folders["next_date"]), settings)],
        "d18o": lambda: [_with_d18o(folders["d18o"], config.stack, settings, timings)],
        "folds": lambda: [validation.table()] if validation else [],
        "long": lambda: [long_records.table(folders["long"], settings)],
        "density": lambda: [sampling_density.published_ratios(settings)],
        "simulated": lambda: [
            coverage.single(_SIMULATED_CORES, [settings.model.name], settings).set_axis(["single"]),
            coverage.small_stacks(_SMALL_STACKS, settings),
        ],
        "large_stack": lambda: [coverage.large_stack_table(settings)],
    }
    tables = {part: pd.concat(makers[part]()) for part in parts}

    def write(folder: Path) -> None:
        if validation:
            write_validation(validation, folder)
        scores = {part: {name: row.dropna().to_dict() for name, row in tables[part].iterrows()} for part in tables}
        write_json(folder / "holdout.json", {"scores": scores, "timings": timings})

    draw = functools.partial(draw_validation, validation) if validation and config.figures else None
    save_folder(out, config.overwrite, write, draw)
    blocks = [f"{_PARTS[part]}:\n{table.to_string(float_format='%.3f', na_rep='')}" for part, table in tables.items()]
    blocks += [f"CPU a core, {protocol}: {seconds:.2f} s" for protocol, seconds in timings.items()]
    return "\n\n".join(["Ages, errors and widths are in kyr.", *blocks])
