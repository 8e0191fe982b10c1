"""The paper's Deep Northeastern Atlantic stack, from its five cores and the DNA stack."""

import contextlib
import dataclasses
import functools
import shutil
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import loky
import numpy as np
import scipy
from omegaconf import DictConfig

import bigmacs
from experiments.config import settings_from
from experiments.cores.common import against_stack, built, describe, older_core, published_run
from experiments.saving import save_run
from sagpr.runtime.executors.processes import ProcessPool
from sagpr.runtime.lazy import rare_garbage_collection

CURRENT_CORES = ("GeoB7920-2", "GeoB9508-5", "MD95-2042", "MD99-2334")
# Heinrich events 2 to 5, as the paper dates them (ka), and how far from each a peak is looked for.
HEINRICH, _SEARCH = (24, 29, 38, 46), 3.0


def paper_cores() -> list[bigmacs.Core]:
    """The five cores from which the paper builds its DNEA stack."""
    return [core for core in published_run("DNEA").cores if core.name in CURRENT_CORES] + [older_core("GeoB9526-5")]


def light_peaks(stack: bigmacs.Stack) -> list[float | None]:
    """The age (ka) of the most prominent δ18O minimum near each Heinrich event; None if none stands out by 0.02 ‰."""
    peaks, found = scipy.signal.find_peaks(-stack.mean, prominence=0.02)
    near = [np.abs(stack.age[peaks] - event) < _SEARCH for event in HEINRICH]
    return [float(stack.age[peaks[rows][found["prominences"][rows].argmax()]]) if rows.any() else None for rows in near]


def residuals(result: bigmacs.Result, stack: bigmacs.Stack) -> np.ndarray:
    """The standardised residuals of all the cores' δ18O, outliers too, from the stack at their median ages."""
    parts = []
    for model in result.age_models.values():
        age = model.ages(model.core.d18o.depth)["median"].clip(stack.age[0], stack.age[-1])
        mean, sigma = stack.at(age)
        parts.append(((model.core.d18o.value - model.shift) / model.scale - mean) / sigma)
    return np.concatenate(parts)


def scores(result: bigmacs.Result) -> dict[str, Any]:
    """The statistics that test the paper's claims on its stack: Heinrich peaks, σ, residuals and outliers."""
    stack = built(result)
    return {
        "light_peaks": light_peaks(stack),
        "median_sigma": float(np.median(stack.sigma)),
        "median_sigma_dna": float(np.median(bigmacs.Stack.named("DNA").sigma)),
        "residual_sd": float(residuals(result, stack).std()),
        "outlier_share": float(np.concatenate([model.d18o_outlier for model in result.age_models.values()]).mean()),
        "published_stack": against_stack(stack, bigmacs.Stack.named("DNEA"), 140),
    }


def _draw(
    result: bigmacs.Result, on_dna: bigmacs.Result, by_dates: bigmacs.Result, dna: bigmacs.Stack, folder: Path
) -> None:
    from experiments.cores import figures

    figures.stacks(result, on_dna, dna, HEINRICH, folder / "paper_stacks")
    histograms = {"DNEA": residuals(result, built(result)), "DNA": residuals(on_dna, dna)}
    figures.histograms(histograms, folder / "paper_histograms")
    figures.dual_against_radiocarbon(result, by_dates, folder / "paper_dual_against_radiocarbon")


def _run_with_rare_gc(function: Callable[..., Any], *arguments: Any) -> Any:
    with rare_garbage_collection():
        return function(*arguments)


@contextlib.contextmanager
def _side_process(settings: bigmacs.Settings) -> Iterator[Callable[..., Callable[[], Any]]]:
    """Yield `start(function, *arguments)`, which returns a callable that waits for the function's result.

    Under the `auto` executor the work runs in a second process. Otherwise it runs here, when its result is asked for.
    """
    executor = settings.executor
    if executor.kind != "auto" or settings.device != "cpu" or (executor.workers or loky.cpu_count()) < 2:
        yield functools.partial
        return
    with contextlib.closing(ProcessPool(1)) as pool:
        process = pool.executor_for(1)
        assert process is not None
        yield lambda *work: process.submit(_run_with_rare_gc, *work).result


def run(config: DictConfig, out: Path) -> str:
    settings, cores, dna = settings_from(config), paper_cores(), bigmacs.Stack.named("DNA")
    with tempfile.TemporaryDirectory() as scratch, _side_process(settings) as start:
        aligned = start(functools.partial(bigmacs.align, settings=settings), cores, dna)
        result = bigmacs.build_stack(cores, dna, settings=settings, progress=True)
        by_dates = bigmacs.align(cores, settings=dataclasses.replace(settings, proxies="radiocarbon"), progress=True)
        scored, on_dna = scores(result), aligned()
        drawn = start(_draw, result, on_dna, by_dates, dna, Path(scratch)) if config.figures else lambda: None
        lags = {name: result[name].lag(by_dates[name], by_dates[name].depth) for name in by_dates}
        agreeing = np.concatenate([(lag["lower_95"] < 0) & (lag["upper_95"] > 0) for lag in lags.values()])
        scored |= {
            "residual_sd_dna": float(residuals(on_dna, dna).std()),
            "inside_one_sigma_dna": float(np.mean(np.abs(residuals(on_dna, dna)) < 1)),
            "agreement_with_radiocarbon": float(agreeing.mean()),
        }

        def collect(folder: Path) -> None:
            drawn()
            for figure in Path(scratch).iterdir():
                shutil.copyfile(figure, folder / "figures" / figure.name)

        save_run(result, scored, config, out, more_figures=collect)
    peaks = ", ".join("none" if age is None else f"{age:.1f}" for age in scored["light_peaks"])
    return (
        f"{describe(result)}\nLight δ18O peaks at {peaks} ka; the paper has 24, 29, 38 and 46.\n"
        f"Median σ {scored['median_sigma']:.3f} ‰ (DNA: {scored['median_sigma_dna']:.2f}); "
        f"standardised residuals have a standard deviation of {scored['residual_sd']:.2f}.\n"
        f"{scored['published_stack']['rms_without_offset']:.3f} ‰ rms from the published DNEA stack, "
        "without the mean offset."
    )
