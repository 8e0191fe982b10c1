"""The figures' common style: colours, type and labels, and files that are the same from run to run."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bigmacs.arrays import Floats
from bigmacs.data import scale_name
from bigmacs.results.age_model import AgeModel
from bigmacs.writing.names import one_line
from sagpr.extension import ignoring_warnings

# Told apart under the common colour blindnesses. Vermilion is kept for outliers.
COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#7A5195", "#8C6D31", "#999933")
OUTLIER_COLOUR = "#D5300E"
TIE_COLOUR = COLOURS[5]
INK = "#222222"
PAGE_WIDTH = 7.2  # Inches: two columns of a journal.
FONT_SIZE = 8
AGE_LABEL = "Age (ka)"
DEPTH_LABEL = "Depth (m)"
# Beyond this many points, a PDF holds them as an image so that it stays quick to open.
MOST_VECTOR_POINTS = 5000


def new_figure(width: float = PAGE_WIDTH, height: float = 3.6) -> Figure:
    """A new figure of this size (inches) with an automatic layout, which pyplot does not keep alive."""
    return Figure(figsize=(width, height), layout="constrained", facecolor="white")


def plain(text: str, most: int = 60) -> str:
    """The text as a matplotlib label of at `most` characters, escaped so that it is shown as it is."""
    text = one_line(text)
    text = text if len(text) <= most else text[: most - 1] + "…"
    return ("\N{ZERO WIDTH SPACE}" if text.startswith("_") else "") + text.replace("$", r"\$")


def on_scale(name: str) -> str:
    """The end of an age axis's label, "on the scale of ...", for the target or stack `name`."""
    return f"on the scale of {plain(scale_name(name), 24)}"


def age_label(models: Iterable[AgeModel], separator: str = " ") -> str:
    """The label of an age axis for these `models`, which says if the ages are absolute or on a target's scale."""
    scales = [(model.time_scale.name, model.is_absolute) for model in models if model.time_scale is not None]
    kinds = {"absolute" if is_absolute else on_scale(name) for name, is_absolute in scales}
    if kinds == {"absolute"}:
        return f"Absolute {AGE_LABEL.lower()}"
    return separator.join([AGE_LABEL, *(kinds if len(kinds) < 2 else ["on each core's own scale"])])


def tie_label(name: str | None) -> str:
    """The label of ties that are not on an axis's time scale, but on that of the target `name` or of the calendar."""
    return "Tie in calendar years" if name is None else f"Tie to {plain(scale_name(name), 20)}"


def mark_ties(axes: Axes, x: Floats, y: Floats, label: str, *, filled: bool = True) -> None:
    """Draw the ties' markers."""
    face = TIE_COLOUR if filled else "white"
    axes.plot(x, y, "D", color=TIE_COLOUR, mfc=face, mew=0.7, markersize=3.2, zorder=4.5, label=label)


def span(age: Floats) -> tuple[float, float]:
    """Limits for an axis of age: the range of `age`, with a margin at each end."""
    margin = 0.02 * np.ptp(age) or 5.0
    return age.min() - margin, age.max() + margin


def rows_across(age: Floats, young: float, old: float) -> slice:
    """The slice of the sorted `age` from `young` to `old`, plus one each side so that a line reaches the frame."""
    return slice(max(int(np.searchsorted(age, young)) - 1, 0), int(np.searchsorted(age, old)) + 1)


def style(axes: Axes, xlabel: str | None = None, ylabel: str | None = None, title: str | None = None) -> None:
    """Give axes the common look, and any labels."""
    axes.spines[["top", "right"]].set_visible(False)
    axes.spines[:].set_linewidth(0.6)
    axes.tick_params(labelsize=FONT_SIZE, width=0.6, length=3)
    axes.set_xlabel(axes.get_xlabel() if xlabel is None else xlabel, fontsize=FONT_SIZE + 1)
    axes.set_ylabel(axes.get_ylabel() if ylabel is None else ylabel, fontsize=FONT_SIZE + 1)
    if title is not None:
        # Given no height, matplotlib would measure every tick label again to find one.
        axes.set_title(title, y=1, loc="left", fontsize=FONT_SIZE + 1, fontweight="bold")


def legend(axes: Axes, columns: int = 6, raised: float = 0.0) -> None:
    """Put a legend above the axes, `raised` by that share of their height, where it cannot hide data."""
    axes.legend(
        loc="lower right",
        bbox_to_anchor=(1, 1 + raised),
        ncols=columns,
        fontsize=FONT_SIZE - 0.5,
        frameon=False,
        borderaxespad=0,
        handlelength=1.4,
        handletextpad=0.4,
        columnspacing=1.1,
    )


def save_figure(figure: Figure, stem: Path) -> Path:
    """Write `stem`.png and `stem`.pdf, with no date in either, and return the first."""
    stem.parent.mkdir(parents=True, exist_ok=True)
    png = stem.with_name(f"{stem.name}.png")
    with ignoring_warnings("Glyph .* missing from"):  # A name in a script that the font lacks.
        figure.savefig(png, dpi=200, metadata={"Software": None})
        figure.set_layout_engine("none")  # It is laid out already.
        figure.savefig(png.with_suffix(".pdf"), dpi=300, metadata={"CreationDate": None})
    return png
