"""Rebuild a stack of Lee et al. (2023) from the authors' inputs, and score it against their outputs."""

from pathlib import Path

from omegaconf import DictConfig

import bigmacs
from experiments.config import settings_from
from experiments.cores.common import against_stack, against_table, built, describe, published_run, published_table
from experiments.saving import save_run


def scores(result: bigmacs.Result, name: str, oldest: float) -> dict[str, dict]:
    """Compare a rebuilt stack (to `oldest` ka) and its cores' ages with the published ones of `name`: DNEA or ITWA."""
    outputs = f"{name}_both_stack"
    stack = bigmacs.Stack(name, *published_table(f"{outputs}/stack.txt").T)
    cores = {core: against_table(result[core], published_table(f"{outputs}/ages/{core}.txt")) for core in result}
    return {"stack": against_stack(built(result), stack, oldest), "cores": cores}


def run(config: DictConfig, out: Path) -> str:
    result = bigmacs.build_stack(published_run(config.folder), settings=settings_from(config), progress=True)
    scored = scores(result, config.folder, config.oldest)
    save_run(result, scored, config, out)
    stack = scored["stack"]
    distances = ", ".join(f"{name} {core['distance']:.2f}" for name, core in scored["cores"].items())
    return (
        f"{describe(result)}\nFrom the published stack over {stack['from_ka']:g}–{stack['to_ka']:g} ka: "
        f"{stack['rms']:.3f} ‰ rms, median σ ratio {stack['sigma_ratio']:.2f}.\n"
        f"Mean distance from the published ages (kyr): {distances}."
    )
