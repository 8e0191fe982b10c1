"""How much each model's intervals depend on how densely a core is sampled, which they should not."""

import dataclasses
from pathlib import Path

import numpy as np
import pandas as pd
from omegaconf import DictConfig

import bigmacs
from experiments.config import settings_from
from experiments.cores.common import mean_width, published_run
from experiments.saving import save_metrics


def with_extra_depths(core: bigmacs.Core, depth: np.ndarray) -> bigmacs.Core:
    """The core, set to also have its age estimated at every centimetre over the range of `depth` (m)."""
    return dataclasses.replace(core, extra_depths=bigmacs.Depths(np.arange(depth[0], depth[-1], 0.01)))


def with_doubled_d18o(core: bigmacs.Core) -> bigmacs.Core:
    """The core with every δ18O value listed again 5 mm lower."""
    return dataclasses.replace(core, d18o=core.d18o + bigmacs.D18O(core.d18o.depth + 0.005, core.d18o.value))


def ratios(cores: list[bigmacs.Core], settings: bigmacs.Settings) -> pd.DataFrame:
    """Each core's mean 95% width after denser sampling (more depths, or doubled δ18O), over the width before."""
    table = {}
    for proxies in ("radiocarbon", "both"):
        chosen = dataclasses.replace(settings, proxies=proxies)
        before = bigmacs.align(cores, "DNEA", settings=chosen)
        changes = {f"every cm, {proxies}": [with_extra_depths(core, before[core.name].depth) for core in cores]}
        if proxies == "both":
            changes["doubled d18O"] = [with_doubled_d18o(core) for core in cores]
        for label, changed in changes.items():
            after = bigmacs.align(changed, "DNEA", settings=chosen, progress=True)
            widths = {name: mean_width(after[name], before[name].depth) for name in before}
            table[label] = {name: width / mean_width(before[name]) for name, width in widths.items()}
    return pd.DataFrame(table)


def published_ratios(settings: bigmacs.Settings) -> pd.DataFrame:
    """The ratios of 95% widths after and before denser sampling, for the authors' seven cores."""
    return ratios([*published_run("DNEA").cores, *published_run("GIK13289_2").cores], settings)


def run(config: DictConfig, out: Path) -> str:
    settings = settings_from(config)
    table = published_ratios(settings)
    save_metrics({"scores": table.to_dict()}, config, out)
    heading = f"Width after each change over the width before, {settings.model.name} model."
    return f"{heading}\n{table.to_string(float_format='%.3f')}"
