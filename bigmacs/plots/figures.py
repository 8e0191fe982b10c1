"""The figures that are saved with a result."""

import itertools
import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bigmacs.data.stacks import Stack
from bigmacs.plots.ages import mark_next_dates, plot_ages, plot_departures, plot_rates, plot_widths
from bigmacs.plots.look import FONT_SIZE, PAGE_WIDTH, legend, new_figure, plain, style
from bigmacs.plots.stacks import age_span, plot_alignment, plot_stack
from bigmacs.results.age_model import AgeModel
from bigmacs.results.record import RunRecord

# Glacial cycles stay legible with about this many kyr across a page.
_KYR_PER_ROW = 1000
# In the width of an average letter: the room for a legend above a wide panel, and what an entry takes beside its label.
_LEGEND_LETTERS = 108
_HANDLE_LETTERS = 5
# Inches: the strip of departures below the ages, and the gap between them.
_STRIP, _STRIP_GAP = 1.45, 0.12


def core_figure(model: AgeModel, stack: Stack | None, next_depths: Sequence[float] = ()) -> Figure:
    """A core's age model, interval widths and sedimentation rate, and its δ18O on the stack if it has any.

    Several alignments get a strip below the ages that shows how they differ. `next_depths` are marked on the widths.
    """
    aligned = stack is not None and len(model.core.d18o) > 0
    extra = _STRIP + _STRIP_GAP if len(model.alignments()) > 1 else 0.0
    height = extra + (8.0 if aligned else 5.6)
    # Placed by hand, in inches from the top left: an automatic layout would double the time of every figure.
    figure = Figure(figsize=(PAGE_WIDTH, height), facecolor="white")

    def place(left: float, top: float, wide: float, tall: float) -> Axes:
        return figure.add_axes((left / PAGE_WIDTH, 1 - (top + tall) / height, wide / PAGE_WIDTH, tall / height))

    panels = [place(0.7, 0.62, 6.35, 2.55), *(place(left, 3.87 + extra, 2.8, 1.25) for left in (0.7, 4.25))]
    for axes, plot in zip(panels, (plot_ages, plot_widths, plot_rates), strict=False):
        plot(axes, model)
    mark_next_dates(panels[1], model, next_depths)
    if stack is not None and aligned:
        panels.append(place(0.7, 5.82 + extra, 6.35, 1.7))
        plot_alignment(panels[3], model, stack)
    if extra:
        plot_departures(place(0.7, 3.17 + _STRIP_GAP, 6.35, _STRIP), model)
        panels[0].set_xlabel("")
        panels[0].tick_params(labelbottom=False)
    for axes, letter in zip(panels, "abcd", strict=False):
        style(axes, title=f"({letter})")
        if labels := axes.get_legend_handles_labels()[1]:
            legend(axes, _columns(labels))
    name = plain(model.core.name)
    figure.text(0.7 / PAGE_WIDTH, 1 - 0.08 / height, name, va="top", fontsize=FONT_SIZE + 3, fontweight="bold")
    return figure


def _columns(labels: list[str]) -> int:
    """The most columns in which a legend fits above a wide panel. Matplotlib fills them one after the other."""
    lengths = np.array([len(label) + _HANDLE_LETTERS for label in labels])
    options = (math.ceil(len(labels) / rows) for rows in range(1, len(labels)))
    return next((n for n in options if sum(map(max, np.array_split(lengths, n))) <= _LEGEND_LETTERS), 1)


def stack_figure(result: RunRecord) -> Figure | None:
    """The built stack, or else the target, with every core on it; None if no δ18O was used."""
    models = [model for model in result.age_models.values() if len(model.core.d18o)]
    if (stack := result.stack or result.target) is None or not models:
        return None
    young, old = (stack.age[0], stack.age[-1]) if result.stack else age_span(models)
    rows = min(math.ceil((old - young) / _KYR_PER_ROW), 6)
    figure = new_figure(height=3.9 if rows == 1 else 0.7 + 1.6 * rows)
    panels = figure.subplots(rows, squeeze=False)[:, 0]
    for axes, age_range in zip(panels, itertools.pairwise(np.linspace(young, old, rows + 1)), strict=True):
        plot_stack(axes, stack, models, age_range=age_range)
        if axes is not panels[-1]:
            axes.set_xlabel("")
    longest = max(map(len, panels[0].get_legend_handles_labels()[1]))
    legend(panels[0], 6 if longest <= 12 else 5 if len(models) == 1 else 4)
    return figure
