import dataclasses

import made_up
import matplotlib
import numpy as np
import pytest

from bigmacs import D18O, Boundaries, Core, Hiatuses, Radiocarbon, Slumps
from bigmacs.plots import new_figure, plot_ages, plot_rates, plot_stack, save_figure
from bigmacs.plots.figures import core_figure, stack_figure


def lines(axes):
    return {line.get_label(): line.get_xydata() for line in axes.lines}


def test_points_are_on_the_stacks_scale_with_outliers_apart():
    model, axes = made_up.age_model("core"), new_figure().subplots()
    plot_stack(axes, made_up.stack(), [model])
    points = np.c_[np.median(model.draws, axis=0), (model.core.d18o.value - 0.2) / 1.1]
    assert lines(axes)["core"] == pytest.approx(points[model.d18o_outlier <= 0.5])
    assert lines(axes)["Outlier"] == pytest.approx(points[model.d18o_outlier > 0.5])


def test_an_age_range_limits_both_axes_and_heavy_values_stay_down():
    axes = new_figure().subplots()
    for _ in range(2):
        plot_stack(axes, made_up.stack(), age_range=(0, 5))
    bottom, top = axes.get_ylim()
    assert axes.get_xlim() == (0, 5)
    assert top < 3.0 < 3.5 < bottom < 3.8


def test_dates_are_drawn_at_their_calendar_ages_and_rates_in_cm():
    model, (left, right) = made_up.age_model(), new_figure().subplots(2)
    plot_ages(left, model)
    plot_rates(right, model)
    dates = np.r_[lines(left)["¹⁴C date"], lines(left)["Outlier"]]
    assert dates[:, 1] == pytest.approx(model.ages(dates[:, 0])["mean"].to_numpy(), abs=0.1)
    assert lines(right)["Median"][:, 1] == pytest.approx(10.7, rel=0.15)


def test_a_step_too_thin_to_see_does_not_set_the_axis_of_the_rates():
    model = made_up.model_of(Core("A"), [0, 1, 1.002, 2], [[0, 10, 10.0001, 20], [0, 10, 10.2, 20]])
    plot_rates(axes := new_figure().subplots(), model)
    assert lines(axes)["Median"][:, 0] == pytest.approx([0, 1, 1.002, 2])
    assert axes.get_ylim() == pytest.approx((10 / 1.3, 10 * 1.3), rel=0.03)


@pytest.mark.filterwarnings("error")
def test_odd_cores_draw_without_complaint_or_global_change(tmp_path):
    before = dict(matplotlib.rcParams)
    single = Core("深海", d18o=D18O([1], [4]), radiocarbon=Radiocarbon([1, 1], [5, 99], 0.05))
    broken = Core("$x^{$", hiatuses=Hiatuses([1], [5], [1]), slumps=Slumps([2], [2.5]))
    for model, panels in (
        (made_up.model_of(single, [1], [[5.0], [5.5]]), 4),
        (made_up.model_of(broken, [0, 1, 1.000001, 2, 2.5], [[0, 9, 15, 25, 25], [0, 10, 14, 26, 26]]), 3),
    ):
        figure = core_figure(model, made_up.stack())
        assert len(figure.axes) == panels
        assert save_figure(figure, tmp_path / "a.b").name == "a.b.png"
    assert dict(matplotlib.rcParams) == before


@pytest.mark.parametrize("names", [made_up.AWKWARD_NAMES[3:], ["W" * 5 + "x" * 30 + str(n) for n in range(8)]])
def test_every_name_is_in_a_legend_that_fits_the_figure(names):
    figure = stack_figure(made_up.result(*map(made_up.age_model, names)))
    figure.draw_without_rendering()
    legend = figure.axes[0].get_legend()
    assert len(legend.get_texts()) == len(names) + 4
    assert legend.get_window_extent().x0 >= 0


def test_many_long_cores_share_one_colour_and_several_rows():
    models = [made_up.age_model(f"core {n}") for n in range(9)]
    models = [dataclasses.replace(model, draws=100 * model.draws) for model in models]
    figure = stack_figure(made_up.result(*models, stack=made_up.stack(oldest=2700)))
    assert [axes.get_xlim() for axes in figure.axes] == [(0, 900), (900, 1800), (1800, 2700)]
    assert sum(len(lines(axes)["9 cores"]) for axes in figure.axes) == 9 * 17


def test_each_alignment_is_drawn_with_its_probability_and_the_d18o_at_the_likeliest():
    model, (ages, stack) = made_up.ambiguous("core"), new_figure().subplots(2)
    plot_ages(ages, model)
    plot_stack(stack, made_up.stack(), [model])
    older = np.arange(400) % 10 < 3
    assert lines(ages)["Alignment 1: 70%"][:, 1] == pytest.approx(np.median(model.draws[~older], axis=0))
    assert lines(ages)["Alignment 2: 30%"][:, 1] == pytest.approx(np.median(model.draws[older], axis=0))
    assert lines(ages)["Deciding depth, 2.000 m"][:, 0] == pytest.approx(2)
    assert "Median" not in lines(ages)
    assert lines(stack)["Outlier"][-1, 0] == pytest.approx(np.median(model.draws[~older, -1]))


@pytest.mark.parametrize("modes", [1, 2, 5])
def test_boundaries_are_in_every_depth_panel_and_a_full_legend_fits(modes):
    model = made_up.age_model(draws=500)
    breaks = {"boundaries": Boundaries([0.7, 1.5]), "hiatuses": Hiatuses([1], [5], [1]), "slumps": Slumps([0.2], [0.3])}
    draws = model.draws + np.outer(np.arange(500) % modes, 20 * model.depth)
    figure = core_figure(dataclasses.replace(model, core=dataclasses.replace(model.core, **breaks), draws=draws), None)
    for axes in figure.axes:
        assert [line.get_xdata()[0] for line in axes.lines if line.get_linestyle() == "-."] == [0.7, 1.5]
    figure.draw_without_rendering()
    legend = figure.axes[0].get_legend()
    assert [text.get_text() for text in legend.get_texts()].count("Boundary") == 1
    for text in (figure.texts[0], figure.axes[0]._left_title):
        assert not legend.get_window_extent().overlaps(text.get_window_extent())


def test_a_strip_shows_how_the_alignments_differ_and_the_widths_where_to_date():
    model, older = made_up.ambiguous(), np.arange(400) % 10 < 3
    _, widths, _, strip = core_figure(model, None, [2.0]).axes
    gap = np.median(model.draws[older], axis=0) - np.median(model.draws[~older], axis=0)
    assert lines(strip)["Alignment 2: 30%"][:, 1] == pytest.approx(gap)
    assert lines(strip)["Alignment 1: 70%"][:, 1] == pytest.approx(0)
    assert lines(widths)["Date next"] == pytest.approx(lines(widths)["95%"][-1:])
