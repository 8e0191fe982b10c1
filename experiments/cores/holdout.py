"""Predict held-out radiocarbon dates with every model, with and without δ18O, as docs/validation.md describes."""

import dataclasses
from pathlib import Path

import pandas as pd
from omegaconf import DictConfig

import bigmacs
from experiments.config import settings_from
from experiments.cores.common import study_data

_FEWEST_DATES = 6


def protocol_cores(folder: Path) -> list[bigmacs.Core]:
    """The cores with six dates or more, with their δ18O down to the deepest date, and without their other ages."""
    return [
        dataclasses.replace(core, ages=bigmacs.Ages(), d18o=core.d18o[core.d18o.depth <= core.radiocarbon.depth[-1]])
        for core in bigmacs.read(folder).cores
        if len(core.radiocarbon) >= _FEWEST_DATES
    ]


def run(config: DictConfig, out: Path) -> str:
    cores, tables = protocol_cores(study_data(config.data, "runs/Atlantic_d18O")), []
    for proxies, label in (("radiocarbon", "radiocarbon only"), ("both", "with d18O")):
        settings = dataclasses.replace(settings_from(config), proxies=proxies)  # type: ignore[arg-type]
        validation = bigmacs.validate(cores, config.stack, models=list(config.models), settings=settings, progress=True)
        tables.append(validation.dates.assign(model=validation.dates["model"] + f", {label}"))
    together = dataclasses.replace(validation, dates=pd.concat(tables, ignore_index=True))
    together.save(out, config.overwrite, config.figures)
    return f"{together.dates['core'].nunique()} cores.\n{together.table().to_string(float_format='%.3f')}"
