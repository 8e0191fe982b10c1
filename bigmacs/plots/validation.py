"""The calibration plot of a cross-validation."""

import itertools
import math
from pathlib import Path

import numpy as np
import pandas as pd
import scipy

from bigmacs.plots.look import COLOURS, FONT_SIZE, INK, new_figure, plain, save_figure, style

# Past eight models the colours come again, with other dashes.
_LOOKS = tuple(itertools.product(("-", "--", ":", "-."), COLOURS))
# Inches: the height of a line of the legend.
_LINE = 0.17


def draw_calibration(dates: pd.DataFrame, stem: Path) -> None:
    """Save a plot of each model's coverage of held-out `dates` against the nominal level, and of its errors."""
    labels = [plain(str(model), 48) for model in dates["model"].unique()]
    columns = 4 if max(map(len, labels)) <= 20 else 2
    figure = new_figure(height=3.3 + _LINE * math.ceil((len(labels) + 1) / columns))
    nominal = np.linspace(0, 1, 201)
    left, right = figure.subplots(1, 2)
    count = int(dates.groupby("model").size().min())
    chance = (np.nan_to_num(scipy.stats.binom.ppf(level, count, nominal)) / count for level in (0.025, 0.975))
    left.fill_between(nominal, *chance, color="#E3E3E3", linewidth=0, label="Calibrated, up to chance")
    left.plot([0, 1], [0, 1], color=INK, linewidth=0.6, linestyle="--")
    models = dates.groupby("model", sort=False)
    for (_, rows), label, (dashes, colour) in zip(models, labels, itertools.cycle(_LOOKS)):
        needed = np.abs(2 * rows["quantile"].to_numpy() - 1)
        left.plot(nominal, (needed <= nominal[:, None]).mean(1), color=colour, ls=dashes, linewidth=1, label=label)
        right.ecdf((rows["measured"] - rows["predicted"]).abs(), color=colour, ls=dashes, linewidth=1)
    style(left, "Probability of the predictive interval", "Share of held-out dates inside", "(a)")
    style(right, "Absolute error (¹⁴C kyr)", "Share of held-out dates", "(b)")
    figure.legend(fontsize=FONT_SIZE - 0.5, frameon=False, loc="outside lower center", ncols=columns)
    save_figure(figure, stem)
