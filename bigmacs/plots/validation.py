"""The calibration plot of a cross-validation."""

from pathlib import Path

import numpy as np
import pandas as pd
import scipy.stats

from bigmacs.plots.look import COLOURS, FONT_SIZE, INK, new_figure, plain, save_figure, style


def draw_calibration(dates: pd.DataFrame, stem: Path) -> None:
    """How many held-out `dates` fall inside each central predictive interval, and how far each model misses."""
    figure, nominal = new_figure(height=3.4), np.linspace(0, 1, 201)
    left, right = figure.subplots(1, 2)
    count = int(dates.groupby("model").size().min())
    chance = (np.nan_to_num(scipy.stats.binom.ppf(level, count, nominal)) / count for level in (0.025, 0.975))
    left.fill_between(nominal, *chance, color="#E3E3E3", linewidth=0, label="Calibrated, up to chance")
    left.plot([0, 1], [0, 1], color=INK, linewidth=0.6, linestyle="--")
    for (model, rows), colour in zip(dates.groupby("model", sort=False), COLOURS, strict=False):
        needed = np.abs(2 * rows["quantile"].to_numpy() - 1)
        left.plot(nominal, (needed <= nominal[:, None]).mean(1), color=colour, linewidth=1, label=plain(str(model)))
        right.ecdf((rows["measured"] - rows["predicted"]).abs(), color=colour, linewidth=1)
    style(left, "Probability of the predictive interval", "Share of held-out dates inside", "(a)")
    style(right, "Absolute error (¹⁴C kyr)", "Share of held-out dates", "(b)")
    right.legend(*left.get_legend_handles_labels(), fontsize=FONT_SIZE - 0.5, frameon=False, loc="lower right")
    save_figure(figure, stem)
