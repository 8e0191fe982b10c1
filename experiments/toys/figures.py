"""The figures of the toy examples."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bigmacs.plots import COLOURS, new_figure, plain, style
from bigmacs.plots.look import FONT_SIZE, INK, OUTLIER_COLOUR
from experiments.toys.problems import Array, Problem
from experiments.toys.scores import aligned_positions, overlapping
from experiments.toys.summary import AlignedSignal, FitSummary

_BAND = "#D5D5D5"
_LEGEND: dict[str, Any] = {"frameon": False, "markerscale": 1.8, "handlelength": 1.4, "handletextpad": 0.4}


def _styled(summary: FitSummary) -> Iterator[tuple[str, AlignedSignal, str]]:
    for index, (name, signal) in enumerate(summary.signals.items()):
        yield name, signal, COLOURS[index % len(COLOURS)]


def _dots(axes: Axes, x: Array, y: Array, colour: str, label: str | None = None, size: float = 1.0) -> None:
    size *= 2.4 if len(x) <= 120 else 1.6
    axes.plot(x, y, "o", color=colour, ms=size, mew=0, label=label, rasterized=len(x) > 2000)


def _legend(figure: Figure) -> None:
    entries: dict[str, Artist] = {}
    for axes in figure.axes:
        handles, labels = axes.get_legend_handles_labels()
        entries |= dict(zip(labels, handles, strict=True))
    columns = min(len(entries), 8, max(1, 110 // (4 + max(map(len, entries)))))
    figure.legend(entries.values(), entries, loc="outside lower center", ncols=columns, fontsize=FONT_SIZE, **_LEGEND)


def _given(axes: Axes, summary: FitSummary, title: str) -> None:
    """Plot the unaligned signals, each from its own start. Lengths or values that differ tenfold are rescaled."""
    spans = np.array([np.ptp(signal.positions) for signal in summary.signals.values()])
    values = [signal.values for signal in summary.signals.values()]
    one_length = spans.max() < 10 * spans.min()
    one_height = np.ptp(np.concatenate(values)) < 10 * min(map(np.ptp, values))
    for (_, signal, colour), span in zip(_styled(summary), spans, strict=True):
        x = (signal.positions - signal.positions[0]) / (1 if one_length else span)
        y = signal.values if one_height else signal.rescaled
        axes.plot(x, y, color=colour, lw=0.4, alpha=0.6)
        _dots(axes, x, y, colour)
    xlabel = "Position from the signal's start" if one_length else "Share of the signal's length"
    style(axes, xlabel, "Value" if one_height else "Value in the first's units", title)


def _aligned(axes: Axes, summary: FitSummary, title: str) -> None:
    low, high = summary.mean - 1.96 * summary.sigma, summary.mean + 1.96 * summary.sigma
    axes.fill_between(summary.latent, low, high, color=_BAND, lw=0, label="95% band")
    axes.plot(summary.latent, summary.mean, color=INK, lw=0.6, label="Profile")
    for name, signal, colour in _styled(summary):
        label = plain(name, 24) if len(summary.signals) <= len(COLOURS) else None
        # Larger, the first signal still shows where the others lie exactly on it.
        _dots(axes, signal.median, signal.rescaled, colour, label, 1.6 if signal is summary.first else 1.0)
    for signal in summary.signals.values():
        if (is_outlier := signal.outlier > 0.5).any():
            ring: dict[str, Any] = {"ms": 4, "mfc": "none", "mec": OUTLIER_COLOUR, "mew": 0.6}
            axes.plot(signal.median[is_outlier], signal.rescaled[is_outlier], "o", label="Outlier", **ring)
    style(axes, "Latent value (median)", "Value", title)


def _warps(axes: Axes, summary: FitSummary, title: str) -> None:
    """Plot each warp and its 95% interval, less the straight line between its ends, to show small departures."""
    for _, signal, colour in _styled(summary):
        line = np.interp(signal.positions, signal.positions[[0, -1]], signal.median[[0, -1]])
        axes.fill_between(signal.median, signal.lower - line, signal.upper - line, color=colour, alpha=0.2, lw=0)
        axes.plot(signal.median, signal.median - line, color=colour, lw=0.8)
    style(axes, "Latent value (median)", "Departure from\nan even pace", title)


def overview(summary: FitSummary) -> Figure:
    """Draw the paper's figure of examples 2 to 4: the signals as given, aligned on their profile, and their warps."""
    figure = new_figure(height=6.2)
    given, aligned, warps = figure.subplots(3, height_ratios=[3, 4, 2])
    _given(given, summary, "(a) Signals")
    _aligned(aligned, summary, "(b) Aligned to their profile")
    _warps(warps, summary, "(c) Warps, with 95% intervals")
    warps.sharex(aligned)
    _legend(figure)
    return figure


def against_dtw(problem: Problem, summary: FitSummary, by_dtw: Mapping[str, Array] | None) -> Figure:
    """Draw the paper's figure of example 1: SA-GPR's alignment, DTW's if given, and their position errors."""
    figure = new_figure(height=6.2 if by_dtw else 4.4)
    ours, *theirs, errors = figure.subplots(3 if by_dtw else 2)
    _aligned(ours, summary, "(a) SA-GPR")
    methods = {"SA-GPR": (aligned_positions(summary), COLOURS[2])}
    if by_dtw:
        for name, signal, colour in _styled(summary):
            theirs[0].plot(by_dtw[name], signal.values, color=colour, lw=0.4, alpha=0.6)
            _dots(theirs[0], by_dtw[name], signal.values, colour)
        style(theirs[0], "Position in the first signal", "Value", "(b) DTW")
        methods = {"DTW": (dict(by_dtw), COLOURS[3]), **methods}
    errors.axhline(0, color=INK, lw=0.4)
    for method, (landed, colour) in methods.items():
        for name, rows in overlapping(problem).items():
            places = problem.places[name][rows]
            errors.plot(places, landed[name][rows] - places, ".-", color=colour, lw=0.8, ms=2.5, label=method)
    style(errors, "True position", "Error in position", f"({'c' if by_dtw else 'b'}) Errors")
    _legend(figure)
    return figure


def peer_errors(errors: Mapping[str, Mapping[str, list[float]]]) -> Figure:
    """Draw each problem's warp error, with a panel for each kind of problem and a strip for each method."""
    figure = new_figure(height=2.9)
    panels = figure.subplots(1, len(errors), sharey=True, squeeze=False)[0]
    for axes, (kind, methods) in zip(panels, errors.items(), strict=True):
        for index, (method, values) in enumerate(methods.items()):
            _dots(axes, index + np.linspace(-0.25, 0.25, len(values)), np.array(values), COLOURS[index], method)
        axes.set_yscale("symlog", linthresh=0.001, linscale=0.5)
        axes.set_xticks([])
        style(axes, ylabel="Warp error (rms, position units)" if axes is panels[0] else "", title=kind)
    panels[0].set_ylim(bottom=-0.0003)
    _legend(figure)
    return figure
