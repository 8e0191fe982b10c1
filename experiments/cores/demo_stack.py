"""Stack simulated cores, and score the ages and the stack against the truth. It needs no download."""

import dataclasses
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from omegaconf import DictConfig

import bigmacs
from bigmacs.plots import plot_ages, plot_stack
from bigmacs.plots.look import AGE_LABEL, COLOURS, legend, new_figure, save_figure, style
from bigmacs.simulation import Simulated, late_pleistocene_cores, rough_stack, true_stack
from experiments.config import settings_from
from experiments.cores.common import against_stack, against_truth, built, describe
from experiments.saving import save_run

SIMULATED = "These cores are simulated, and so is their stack. Nothing here is a measurement."


def overview(result: bigmacs.Result, core: Simulated) -> Figure:
    """Draw the README's figure: one core's ages beside its true ones, and all the cores on their stack."""
    figure, model = new_figure(width=9, height=3.2), result[core.core.name]
    left, right = figure.subplots(1, 2, width_ratios=(4, 5))
    plot_ages(left, model, draws=0, absolute=False)
    left.plot(model.depth, core.true_age(model.depth), "--", color=COLOURS[2], linewidth=1.1, label="True age")
    style(left, f"Depth in {core.core.name} (m)", AGE_LABEL)
    legend(left, 3)
    plot_stack(right, built(result), result.age_models.values())
    style(right, AGE_LABEL)
    legend(right, 5)
    return figure


def run(config: DictConfig, out: Path) -> str:
    settings = settings_from(config)
    rng = np.random.default_rng(settings.seed)
    truth = true_stack(170, rng)
    cores = late_pleistocene_cores(truth, config.cores, rng, lag=0.3)
    result = bigmacs.build_stack([each.core for each in cores], rough_stack(truth), settings=settings, progress=True)
    result = dataclasses.replace(result, notes=(bigmacs.Note(SIMULATED), *result.notes))
    ages, stack = against_truth(result, cores), against_stack(built(result), truth, np.inf)
    shown = next(each for each in cores if each.core.name in result.age_models)

    def draw(folder: Path) -> None:
        save_figure(overview(result, shown), folder / "figures" / "overview")

    save_run(result, {"simulated": True, "ages": ages, "stack": stack}, config, out, more_figures=draw)
    return (
        f"{SIMULATED}\n{describe(result)}\n"
        f"Ages: {ages['error']:.2f} kyr from the truth on average; "
        f"the 95% intervals hold it at {ages['coverage']:.0%} of depths.\n"
        f"Stack: {stack['rms_without_offset']:.3f} ‰ rms from the true one, once the mean offset is removed."
    )
