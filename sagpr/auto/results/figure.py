"""The plot of the signals before and after alignment, with their profile."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import matplotlib
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sagpr.auto.results.record import long_gaps
from sagpr.auto.standard import Array

_MOST_NAMED = 10
# Signals share an axis as they were given unless, together, they span this many times what one of them does.
_UNLIKE = 10


@dataclass(frozen=True)
class PlottedSignal:
    """One signal's positions and values as given, its median latent values, and its values in the profile's units."""

    positions: Array
    values: Array
    latent: Array
    levelled: Array

    def broken_at_gaps(self, *columns: Array) -> list[Array]:
        """The `columns` [M], with NaN inserted at each long gap between positions, so that no line crosses it."""
        return [np.insert(column, np.flatnonzero(long_gaps(self.positions)) + 1, np.nan) for column in columns]


@dataclass(frozen=True)
class ChannelPanel:
    """One channel's signals by name, and the profile's 95% `band` [3, G] at `latent` [G]: lower, mean and upper."""

    name: str
    lines: Mapping[str, PlottedSignal]
    latent: Array
    band: Array


def _label(name: object) -> str:
    """Shorten and escape a name, so that matplotlib neither reads it as mathematics nor hides it from a legend."""
    text = " ".join("".join(letter if letter.isprintable() else " " for letter in str(name)).split())
    text = text if len(text) <= 30 else text[:29] + "…"
    return "\N{ZERO WIDTH SPACE}" * text.startswith("_") + text.replace("$", r"\$")


def _share_an_axis(columns: Sequence[Array]) -> bool:
    return bool(np.ptp(np.concatenate(columns)) < _UNLIKE * min(np.ptp(column) for column in columns))


def _draw(before: Axes, after: Axes, panel: ChannelPanel, colours: Mapping[str, object]) -> None:
    lines = panel.lines.values()
    one_axis = _share_an_axis([line.positions for line in lines])
    one_height = _share_an_axis([line.values for line in lines])
    lower, mean, upper = panel.band
    after.fill_between(panel.latent, lower, upper, color="0.85", lw=0, label="95% band")
    for name, line in panel.lines.items():
        x = line.positions if one_axis else (line.positions - line.positions[0]) / np.ptp(line.positions)
        before.plot(*line.broken_at_gaps(x, line.values if one_height else line.levelled), color=colours[name], lw=0.7)
        label = _label(name) if len(colours) <= _MOST_NAMED else None
        after.plot(*line.broken_at_gaps(line.latent, line.levelled), color=colours[name], lw=0.7, label=label)
    after.plot(panel.latent, mean, color="black", lw=1.0, label="Profile")
    value = _label(panel.name) or "Value"
    before.set_xlabel("Position" if one_axis else "Share of the signal's length")
    before.set_ylabel(value if one_height else f"{value}, in the first's units")
    after.set(xlabel="Latent value", ylabel=f"{value}, in the first's units")
    # Where few signals reach, the band can be far wider than any of them.
    low, high = (end(np.concatenate([line.levelled for line in lines])) for end in (np.min, np.max))
    after.set_ylim(low - 0.08 * (high - low), high + 0.08 * (high - low))


def before_and_after(panels: Sequence[ChannelPanel], names: Sequence[str]) -> Figure:
    """Plot each channel's signals as given, and below that aligned. The figure is not registered with pyplot."""
    figure = Figure(figsize=(9, 0.6 + 4.6 * len(panels)), layout="constrained")
    many = matplotlib.colormaps["viridis"](np.linspace(0, 0.9, len(names)))
    colours = {name: f"C{n}" if len(names) <= _MOST_NAMED else many[n] for n, name in enumerate(names)}
    entries: dict[str, Artist] = {}
    for panel, (before, after) in zip(panels, figure.subplots(2 * len(panels), 1).reshape(-1, 2), strict=True):
        _draw(before, after, panel, colours)
        for axes, title in ((before, "As given"), (after, "Aligned")):
            axes.set_title(title, loc="left", fontweight="bold")
            axes.spines[["top", "right"]].set_visible(False)
        handles, labels = after.get_legend_handles_labels()
        entries |= dict(zip(labels, handles, strict=True))
    columns = min(6, 100 // (8 + max(map(len, entries))))
    figure.legend([*entries.values()], [*entries], loc="outside lower center", ncols=columns, frameon=False)
    return figure
