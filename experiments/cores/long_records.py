"""Long benthic δ18O records with published ages. The model is given only the top and the bottom age."""

from pathlib import Path

import numpy as np
import pandas as pd

import bigmacs

# The records whose published ages are those of LR04 itself, the longest first.
LR04_AGES = ("DSDP607", "ODP982", "ODP664", "GeoB1032", "GeoB1035", "GeoB1214")
# The records of a million years or more that are scored.
TWELVE = (
    *("DSDP607", "ODP982", "ODP1090", "ODP677", "ODP927", "ODP659"),
    *("ODP846", "ODP925", "ODP929", "ODP980", "ODP664", "PC72"),
)
_END_ERRORS = (10.0, 20.0)
# Published ages are other people's alignments, some to other time scales. Only a miss by more than this (kyr) counts.
_SLACK = 10.0


def long_record(folder: Path, name: str) -> tuple[bigmacs.Core, pd.DataFrame]:
    """Read a long δ18O record as a core with only its two end ages. Also returns a table of its published ages."""
    table = pd.read_csv(folder / f"{name}.tsv", sep="\t")
    published = table.dropna().sort_values("depth_m")
    ends = published.iloc[[0, -1]]
    ages = bigmacs.Ages(ends["depth_m"], ends["published_age_ka"], _END_ERRORS)
    return bigmacs.Core(name, bigmacs.D18O(table["depth_m"], table["d18O"]), ages=ages), published


def distance_from_published(model: bigmacs.AgeModel, published: pd.DataFrame) -> float:
    """The median over depths of the distance (kyr) between the posterior median age and the published age."""
    ours = model.ages(published["depth_m"])["median"].to_numpy()
    return float(np.median(np.abs(ours - published["published_age_ka"].to_numpy())))


def table(folder: Path, settings: bigmacs.Settings) -> pd.DataFrame:
    """Align twelve long records to LR04, and score each on its published ages: far misses, distance, width (kyr)."""
    records, rows = [long_record(folder, name) for name in TWELVE], {}
    result = bigmacs.align([core for core, _ in records], "LR04", settings=settings, progress=True)
    for core, published in records:
        ours, theirs = result[core.name].ages(published["depth_m"]), published["published_age_ka"].to_numpy()
        rows[core.name] = {
            "far_outside": ((theirs < ours["lower_95"] - _SLACK) | (theirs > ours["upper_95"] + _SLACK)).mean(),
            "distance": (ours["median"] - theirs).abs().mean(),
            "median_width": (ours["upper_95"] - ours["lower_95"]).median(),
        }
    each = pd.DataFrame.from_dict(rows, orient="index")
    return pd.concat([each, each.mean().to_frame("mean").T])
