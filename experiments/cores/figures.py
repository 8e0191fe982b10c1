"""The paper's figures of the Deep Northeastern Atlantic (DNEA) stack. Each is saved as `stem`.png and `stem`.pdf."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

import bigmacs
from bigmacs.plots import COLOURS, legend, new_figure, plot_alignment, plot_stack, save_figure, style
from experiments.cores.common import built


def _band(
    axes: Axes, x: np.ndarray, table: pd.DataFrame, colour: str, label: str, about: np.ndarray | float = 0
) -> None:
    low, median, high = (table[column].to_numpy() - about for column in ("lower_95", "median", "upper_95"))
    axes.fill_between(x, low, high, color=colour, alpha=0.2, linewidth=0)
    axes.plot(x, median, color=colour, linewidth=0.9, label=label)


def stacks(
    result: bigmacs.Result, on_dna: bigmacs.Result, dna: bigmacs.Stack, events: Sequence[float], stem: Path
) -> None:
    """Plot the cores aligned to DNA (`on_dna`) and to `result`'s new stack, and zoom in on Heinrich `events` (ka)."""
    figure, stack = new_figure(height=8.2), built(result)
    dnea, whole = bigmacs.Stack("DNEA", stack.age, stack.mean, stack.sigma), (0.0, float(stack.age[-1]))
    panels = figure.subplots(3)
    plot_stack(panels[0], dna, on_dna.age_models.values(), age_range=whole)
    plot_stack(panels[1], dnea, result.age_models.values(), age_range=whole)
    plot_stack(panels[2], dnea, result.age_models.values(), age_range=(10, 50))
    for number, age in enumerate(events, 2):
        panels[2].axvline(age, color="#777777", linewidth=0.6, linestyle=":")
        panels[2].text(age + 0.2, 0.97, f"H{number}", transform=panels[2].get_xaxis_transform(), va="top", fontsize=8)
    for axes, letter in zip(panels, "abc", strict=True):
        style(axes, title=f"({letter})")
    for axes in panels[:2]:
        legend(axes, 5)
    save_figure(figure, stem)


def histograms(residuals: Mapping[str, np.ndarray], stem: Path) -> None:
    """Save histograms of the standardised δ18O residuals from each stack, beside the standard normal."""
    figure, grid = new_figure(height=2.8), np.linspace(-5, 5, 201)
    for axes, (name, values) in zip(figure.subplots(1, len(residuals), sharey=True), residuals.items(), strict=True):
        label = f"σ = {values.std():.2f}"
        axes.hist(values.clip(-5, 5), grid[::4].tolist(), density=True, color=COLOURS[4], label=label)
        axes.plot(grid, np.exp(-(grid**2) / 2) / np.sqrt(2 * np.pi), color="black", linewidth=0.9, label="N(0, 1)")
        style(axes, "Standardised δ¹⁸O", "Density", f"{name} stack")
        axes.legend(fontsize=8, frameon=False)
    save_figure(figure, stem)


def dual_against_radiocarbon(dual: bigmacs.Result, by_dates: bigmacs.Result, stem: Path) -> None:
    """Save a figure of each core's dual-proxy ages against its radiocarbon-only ages, and their difference."""
    figure = new_figure(height=1.75 * len(by_dates.age_models))
    panels = figure.subplots(len(by_dates.age_models), 2, width_ratios=(1, 2))
    for (left, right), name in zip(panels, by_dates, strict=True):
        depth = by_dates[name].depth
        age = by_dates[name].ages()["median"].to_numpy()
        _band(left, age, dual[name].ages(depth), COLOURS[0], name)
        _band(right, age, dual[name].lag(by_dates[name], depth), COLOURS[0], name)
        left.axline((age[0], age[0]), slope=1, color="black", linewidth=0.6, linestyle="--")
        right.axhline(0, color="black", linewidth=0.6, linestyle="--")
        style(left, "", "Dual-proxy age (ka)", name)
        style(right, "", "Difference (kyr)")
    for axes in (left, right):
        style(axes, "Radiocarbon-only age (ka)")
    save_figure(figure, stem)


def three_ways(runs: Mapping[str, bigmacs.Result], name: str, stem: Path) -> None:
    """Plot core `name` aligned to DNEA and to DNA, and its ages in the `runs` "DNEA", "DNA" and "radiocarbon"."""
    figure = new_figure(height=8)
    panels = figure.subplot_mosaic([["DNEA", "DNEA"], ["DNA", "DNA"], ["ages", "relative"]], height_ratios=(1, 1, 1.3))
    for (key, result), colour in zip(runs.items(), COLOURS, strict=False):
        model = result[name]
        if result.target is not None:
            plot_alignment(panels[key], model, result.target)
            legend(panels[key])
        label = "Radiocarbon only" if result.target is None else f"With δ¹⁸O on {key}"
        _band(panels["ages"], model.depth, model.ages(), colour, label)
        on_dnea = runs["DNEA"][name].ages(model.depth)["median"].to_numpy()
        _band(panels["relative"], model.depth, model.ages(), colour, label, about=on_dnea)
    style(panels["ages"], "Depth (m)", "Age (ka), with 95% band")
    style(panels["relative"], "Depth (m)", "Less the median on DNEA (kyr)")
    panels["ages"].legend(fontsize=8, frameon=False)
    for axes, letter in zip(panels.values(), "abcd", strict=True):
        style(axes, title=f"({letter})")
    save_figure(figure, stem)
