"""Long benthic records with published ages, of which only the two ends are given to the model."""

from pathlib import Path

import numpy as np
import pandas as pd

import bigmacs

# The records whose published ages are those of LR04 itself, the longest first.
LR04_AGES = ("DSDP607", "ODP982", "ODP664", "GeoB1032", "GeoB1035", "GeoB1214")
_END_ERRORS = (10.0, 20.0)


def long_record(folder: Path, name: str) -> tuple[bigmacs.Core, pd.DataFrame]:
    """The core with its end ages, and the rows that have a published age."""
    table = pd.read_csv(folder / f"{name}.tsv", sep="\t")
    published = table.dropna().sort_values("depth_m")
    ends = published.iloc[[0, -1]]
    ages = bigmacs.Ages(ends["depth_m"], ends["published_age_ka"], _END_ERRORS)
    return bigmacs.Core(name, bigmacs.D18O(table["depth_m"], table["d18O"]), ages=ages), published


def distance_from_published(model: bigmacs.AgeModel, published: pd.DataFrame) -> float:
    """The median distance of the median ages from the published ones (kyr)."""
    ours = model.ages(published["depth_m"])["median"].to_numpy()
    return float(np.median(np.abs(ours - published["published_age_ka"].to_numpy())))
