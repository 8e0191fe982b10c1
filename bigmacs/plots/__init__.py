"""Figures. Each `plot_` function draws on the matplotlib axes that it is given, and no global setting is changed."""

from bigmacs.plots.ages import plot_ages, plot_rates, plot_widths

# Not public, but a release listed them here, so programs may import them from here.
from bigmacs.plots.look import COLOURS, legend, new_figure, plain, save_figure, style
from bigmacs.plots.proxies import plot_proxy
from bigmacs.plots.stacks import plot_alignment, plot_stack

__all__ = ["plot_ages", "plot_alignment", "plot_proxy", "plot_rates", "plot_stack", "plot_widths"]
