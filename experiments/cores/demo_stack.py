"""Stack simulated cores, and score the ages and the stack against the truth. It needs no download."""

import dataclasses
from pathlib import Path

import numpy as np
from omegaconf import DictConfig

import bigmacs
from bigmacs.data.simulation import late_pleistocene_cores, rough_stack, true_stack
from experiments.config import settings_from
from experiments.cores.common import against_stack, against_truth, built, describe
from experiments.saving import save_run

SIMULATED = "These cores are simulated, and so is their stack. Nothing here is a measurement."


def run(config: DictConfig, out: Path) -> str:
    settings = settings_from(config)
    rng = np.random.default_rng(settings.seed)
    truth = true_stack(170, rng)
    cores = late_pleistocene_cores(truth, config.cores, rng, lag=0.3)
    result = bigmacs.build_stack([each.core for each in cores], rough_stack(truth), settings=settings, progress=True)
    result = dataclasses.replace(result, notes=(bigmacs.Note(SIMULATED), *result.notes))
    ages, stack = against_truth(result, cores), against_stack(built(result), truth, np.inf)
    save_run(result, {"simulated": True, "ages": ages, "stack": stack}, config, out)
    return (
        f"{SIMULATED}\n{describe(result)}\n"
        f"Ages: {ages['error']:.2f} kyr from the truth on average; "
        f"the 95% intervals hold it at {ages['coverage']:.0%} of depths.\n"
        f"Stack: {stack['rms_without_offset']:.3f} ‰ rms from the true one, once the mean offset is removed."
    )
