import dataclasses
from unittest import mock

import made_up
import numpy as np
import pandas as pd
import pytest
from made_up_proxies import STRETCH, carrying, climate, stacked, target, with_proxy

from bigmacs import InputError, Proxy
from bigmacs.plots import new_figure, plot_ages, plot_proxy, plot_widths
from bigmacs.plots.figures import draw_calibration, proxy_figure, stack_figure


def lines(axes):
    return {line.get_label(): line.get_xydata() for line in axes.lines}


@pytest.mark.parametrize("scale", [-0.5, 300])
def test_a_proxy_that_copies_its_target_is_drawn_over_it_in_its_own_units(scale):
    model, axes = with_proxy(made_up.age_model(), scale=scale, smoothing=0.0), new_figure().subplots()
    twin, points = plot_proxy(axes, model, "SST"), lines(axes)["SST"]
    assert points[:, 1] == pytest.approx(scale * climate(points[:, 0]) + 3)
    on_target = twin.transData.transform(np.c_[points[:, 0], climate(points[:, 0])])
    assert axes.transData.transform(points) == pytest.approx(on_target, abs=3)
    assert (axes.yaxis_inverted(), twin.yaxis_inverted()) == (scale < 0, False)
    assert lines(axes)["Outlier"][:, 0] == pytest.approx(model.proxy_fits["SST"].after[2])
    assert axes.get_xlabel() == "Age (ka) on the scale of Ice"


@pytest.mark.filterwarnings("error")
def test_before_and_after_share_their_axes_and_show_where_the_target_ends():
    model = with_proxy(made_up.age_model(), "$x^{$", target("_$y^{$", oldest=12), rows=2000)
    figure, fit = proxy_figure(model, "$x^{$"), model.proxy_fits["$x^{$"]
    before, after = figure.axes[:2]
    assert (before.get_xlim(), before.get_ylim()) == (after.get_xlim(), after.get_ylim())
    assert [lines(axes)["Outlier"][0, 0] for axes in (before, after)] == [fit.before[2], fit.after[2]]
    assert len(lines(after)["Means of 4"]) == 500
    assert [(patch.get_x(), patch.get_label()) for patch in after.patches] == [(12, "Beyond the target")]
    figure.draw_without_rendering()
    assert not before.get_legend().get_window_extent().overlaps(before._left_title.get_window_extent())


@pytest.mark.filterwarnings("error")
def test_a_wild_value_or_a_target_out_of_reach_spoils_nothing():
    model = with_proxy(made_up.age_model(), to=target(oldest=1.0))
    model.core.proxies[0].value[2] = 1e6
    plot_proxy(axes := new_figure().subplots(), model, "SST")
    assert max(axes.get_ylim()) < 30
    assert len(lines(axes)["Outlier off the axis"]) == 1
    with pytest.raises(InputError, match=r"no proxy named 'MS' was aligned\. It has SST"):
        plot_proxy(axes, carrying(model, Proxy("MS", [0, 1], [1, 2])), "MS")


def test_absolute_limits_stand_beside_those_on_the_scale():
    model, (ages, widths, whole) = with_proxy(made_up.age_model()), new_figure().subplots(3)
    plot_ages(ages, model)
    plot_widths(widths, model)
    plot_ages(whole, model.absolute())
    low, high = np.quantile(model.draws * (1 + STRETCH[:, None]), [0.025, 0.975], axis=0)
    assert lines(ages)["Absolute 95%"][:, 1] == pytest.approx(low)
    assert lines(widths)["Absolute"][:, 1] == pytest.approx(high - low)
    assert widths.get_ylim()[1] > (high - low).max()
    assert (ages.get_ylabel(), whole.get_ylabel()) == ("Age (ka)\non the scale of Ice", "Absolute age (ka)")
    assert "Absolute 95%" not in lines(whole)


def test_a_stack_of_a_proxy_is_upright_in_its_units_above_its_age_error():
    stack, error = stack_figure(stacked()).axes
    assert (stack.get_ylabel(), stack.yaxis_inverted()) == ("SST (°C)", False)
    for age, value in (lines(stack)["A"].T, lines(stack)["B"].T):
        assert value == pytest.approx(climate(age))
    assert error.get_ylim() == pytest.approx((0, 0.44))
    assert stack_figure(dataclasses.replace(stacked(), stack=None, target=None)) is None


def test_every_model_of_a_validation_is_told_apart(tmp_path):
    names = ["continuous", *(f"continuous without {name}" for name in made_up.AWKWARD_NAMES)]
    dates = pd.DataFrame({"model": names * 2, "quantile": 0.4, "measured": 1.0, "predicted": np.arange(24.0)})
    with mock.patch("bigmacs.plots.figures.save_figure") as save:
        draw_calibration(dates, tmp_path / "figure")
    figure = save.call_args.args[0]
    figure.draw_without_rendering()
    (legend,) = figure.legends
    assert len({(line.get_color(), line.get_linestyle()) for line in legend.get_lines()}) == len(names)
    assert legend.get_window_extent().x0 >= 0
