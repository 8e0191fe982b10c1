"""Date GIK13289-2 and SU90-08 against the DNEA and the DNA stack, and by radiocarbon alone."""

import dataclasses
from pathlib import Path

from omegaconf import DictConfig

import bigmacs
from bigmacs.writing.files import write_run
from experiments.config import settings_from
from experiments.cores.common import against_table, describe, mean_width, older_core, published_run, published_table
from experiments.saving import save_run


def run(config: DictConfig, out: Path) -> str:
    settings, folder = settings_from(config), published_run("GIK13289_2")
    cores = [*folder.cores, older_core("SU90-08")]
    runs = {stack: bigmacs.align(cores, stack, settings=settings, progress=True) for stack in ("DNEA", "DNA")}
    by_dates = dataclasses.replace(settings, proxies="radiocarbon")
    runs["radiocarbon"] = bigmacs.align(cores, settings=by_dates, progress=True)
    # Widths are compared where all three have ages.
    depths = {name: runs["radiocarbon"][name].depth for name in runs["DNEA"]}
    widths = {name: {key: mean_width(runs[key][name], depth) for key in runs} for name, depth in depths.items()}
    authors = bigmacs.align(folder, model="matlab", settings=settings)["GIK13289-2"]
    published = against_table(authors, published_table("GIK13289_2_both/ages/GIK13289-2.txt"))

    def write(target: Path) -> None:
        for key in ("DNA", "radiocarbon"):
            (target / key).mkdir()
            write_run(runs[key], target / key, None)

    def draw(target: Path) -> None:
        from experiments.cores import figures

        for name in widths:
            figures.three_ways(runs, name, target / "figures" / f"paper_{name}")

    scores = {"widths": widths, "published": published}
    save_run(runs["DNEA"], scores, config, out, more_tables=write, more_figures=draw)
    lines = [
        f"{name}: mean 95% width (kyr) " + ", ".join(f"{key} {width:.2f}" for key, width in own.items())
        for name, own in widths.items()
    ]
    closing = (
        f"The authors' GIK13289_2 folder with the matlab model: medians {published['distance']:.3f} kyr from the "
        f"published ones; mean 95% width {published['width']:.2f} against {published['published_width']:.2f} kyr."
    )
    return "\n".join([describe(runs["DNEA"]), *lines, closing])
