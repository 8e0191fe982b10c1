"""What all the figures share: colours, type, and files that are the same from run to run."""

import warnings
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bigmacs.writing.names import printable

# Told apart under the common colour blindnesses. Vermilion is kept for outliers.
COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#7A5195", "#8C6D31", "#999933")
OUTLIER_COLOUR = "#D5300E"
INK = "#222222"
PAGE_WIDTH = 7.2  # Inches: two columns of a journal.
FONT_SIZE = 8
AGE_LABEL = "Age (ka)"
DEPTH_LABEL = "Depth (m)"


def new_figure(width: float = PAGE_WIDTH, height: float = 3.6) -> Figure:
    """A figure (inches) that lays itself out, and that pyplot does not keep alive."""
    return Figure(figsize=(width, height), layout="constrained", facecolor="white")


def plain(text: str, most: int = 60) -> str:
    """Any text as a label that matplotlib shows as it is: no mathematics, and not hidden from a legend."""
    text = " ".join(printable(text).split())
    text = text if len(text) <= most else text[: most - 1] + "…"
    return ("\N{ZERO WIDTH SPACE}" if text.startswith("_") else "") + text.replace("$", r"\$")


def style(axes: Axes, xlabel: str | None = None, ylabel: str | None = None, title: str | None = None) -> None:
    """Give axes the common look, and any labels."""
    axes.spines[["top", "right"]].set_visible(False)
    axes.spines[:].set_linewidth(0.6)
    axes.tick_params(labelsize=FONT_SIZE, width=0.6, length=3)
    axes.set_xlabel(axes.get_xlabel() if xlabel is None else xlabel, fontsize=FONT_SIZE + 1)
    axes.set_ylabel(axes.get_ylabel() if ylabel is None else ylabel, fontsize=FONT_SIZE + 1)
    if title is not None:
        axes.set_title(title, loc="left", fontsize=FONT_SIZE + 1, fontweight="bold")


def legend(axes: Axes, columns: int = 6) -> None:
    """A legend above the axes, where it cannot hide data."""
    axes.legend(
        loc="lower right",
        bbox_to_anchor=(1, 1),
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
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")  # A name in a script that the font lacks.
        figure.savefig(png, dpi=200, metadata={"Software": None})
        figure.savefig(png.with_suffix(".pdf"), dpi=300, metadata={"CreationDate": None})
    return png
