"""δ18O against age: a stack with the cores on it. Values are shown on the stack's scale, (δ18O − shift) / scale."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from bigmacs.data.cores import Floats
from bigmacs.data.stacks import Stack
from bigmacs.plots.look import AGE_LABEL, COLOURS, INK, OUTLIER_COLOUR, plain, style
from bigmacs.results.age_model import OUTLIER, AgeModel

_MARKERS = "os^DvP<h"
# Beyond this many points, a PDF holds them as an image so that it stays quick to open.
_MOST_VECTOR_POINTS = 5000


def _points(model: AgeModel) -> tuple[Floats, Floats, np.ndarray]:
    d18o = model.core.d18o
    # The median over several alignments may belong to none of them.
    age = np.interp(d18o.depth, model.depth, model.alignments()[0].ages["median"])
    return age, (d18o.value - model.shift) / model.scale, model.d18o_outlier > OUTLIER


def age_span(models: Iterable[AgeModel]) -> tuple[float, float]:
    """The range of the median ages of the cores' δ18O, with a margin."""
    ages = np.concatenate([_points(model)[0] for model in models])
    margin = 0.02 * np.ptp(ages) or 5.0
    return ages.min() - margin, ages.max() + margin


def plot_stack(
    axes: Axes, stack: Stack, models: Iterable[AgeModel] = (), *, age_range: tuple[float, float] | None = None
) -> None:
    """A stack's mean with its 1σ and 2σ bands, and each core's δ18O at its median ages, with the outliers marked.

    A core with several alignments is shown at its likeliest. Up to eight cores get a colour each. `age_range` (kyr)
    defaults to the whole stack.
    """
    young, old = age_range or (stack.age[0], stack.age[-1])
    # One row beyond each end, so that the bands reach the frame; rows farther out would stretch the δ18O axis.
    rows = slice(max(int(np.searchsorted(stack.age, young)) - 1, 0), int(np.searchsorted(stack.age, old)) + 1)
    age, mean, sigma = stack.age[rows], stack.mean[rows], stack.sigma[rows]
    name = plain(stack.name, 24) + ("" if "stack" in stack.name.lower() else " stack")
    axes.plot(age, mean, color=INK, linewidth=0.9 if old - young < 1100 else 0.45, zorder=4, label=name)
    for width, colour, layer in ((1, "#BDBDBD", 1.1), (2, "#E3E3E3", 1.0)):
        limits = mean - width * sigma, mean + width * sigma
        axes.fill_between(age, *limits, color=colour, linewidth=0, zorder=layer, label=f"± {width}σ")
    _plot_cores(axes, [model for model in models if len(model.core.d18o)], young, old)
    axes.set_xlim(young, old)
    axes.yaxis.set_inverted(True)
    style(axes, AGE_LABEL, "Benthic δ¹⁸O (‰)")


def _plot_cores(axes: Axes, models: list[AgeModel], young: float, old: float) -> None:
    if not models:
        return
    points = [_points(model) for model in models]
    age, value, outlier = (np.concatenate(column) for column in zip(*points, strict=True))
    core = np.repeat(np.arange(len(models)), [len(ages) for ages, _, _ in points])
    labels = [plain(model.core.name, 20) for model in models]
    if len(models) > len(COLOURS):
        core, labels = np.zeros_like(core), [f"{len(models)} cores"]
    shown = (age >= young) & (age <= old)
    count = len(age)
    size, image = float(np.clip(16 * count**-0.27, 0.9, 3.4)), count > _MOST_VECTOR_POINTS
    for number, label in enumerate(labels):
        rows = shown & ~outlier & (core == number)
        look: dict[str, Any] = {
            "color": COLOURS[number],
            "alpha": 0.45 if image else 0.85,
            "mew": 0,
            "rasterized": image,
        }
        axes.plot(age[rows], value[rows], _MARKERS[number], markersize=size, zorder=3, label=label, **look)
    if (rows := shown & outlier).any():
        look = {"color": OUTLIER_COLOUR, "mew": max(size / 4, 0.4), "rasterized": image}
        axes.plot(age[rows], value[rows], "x", markersize=max(1.3 * size, 1.8), zorder=3.5, label="Outlier", **look)


def plot_alignment(axes: Axes, model: AgeModel, stack: Stack) -> None:
    """One core's δ18O on a stack, over the ages that the core spans."""
    plot_stack(axes, stack, [model], age_range=age_span([model]) if len(model.core.d18o) else None)
    age, value, outlier = _points(model)
    axes.plot(age[~outlier], value[~outlier], color=COLOURS[0], linewidth=0.4, alpha=0.6, zorder=2)
