"""The figures draw the ages that the files hold, with their depths, ties and rival alignments."""

import dataclasses
import itertools

import made_up
import numpy as np
import pandas as pd
import pytest
from made_up_proxies import refitted, stacked, target, with_proxy, with_ties

from bigmacs import InputError
from bigmacs.plots import new_figure, plot_ages, plot_alignment, plot_proxy
from bigmacs.plots.figures import proxy_figure, stack_figure

KEPT = np.arange(30) != 2  # The third value is an outlier, and has a marker of its own.


def drawn(axes, label):
    (line,) = (line for line in axes.lines if line.get_label() == label)
    return line.get_xydata()


def saved(tmp_path, model, file):
    if not (tmp_path / "out").exists():
        made_up.result(model).save(tmp_path / "out", report=False)
    return pd.read_csv(tmp_path / "out" / file)


def test_a_stored_fit_whose_ages_differ_is_drawn_and_exported_at_the_medians(tmp_path):
    model = with_proxy(with_proxy(made_up.age_model("K7")), "MS", target("Cave"))
    for name in model.proxy_fits:
        model = refitted(model, name, after=model.proxy_fits[name].after + 0.5)
    sst, ms = (saved(tmp_path, model, f"proxies/K7_{name}.csv") for name in ("SST", "MS"))
    assert sst["age_on_target(kyr)"].tolist() == sst["median(kyr)"].tolist()
    assert ms["age_on_target(kyr)"].to_numpy() == pytest.approx(model.proxy_fits["MS"].after, abs=1e-6)
    for name, table, scale in (("SST", sst, "Ice"), ("MS", ms, "Cave")):
        axes = proxy_figure(model, name).axes[1]
        assert drawn(axes, name)[:, 0] == pytest.approx(table["age_on_target(kyr)"][KEPT], abs=1e-6)
        assert axes.get_xlabel() == f"Age (ka) on the scale of {scale}"
    assert not (tmp_path / "out" / "alignments").exists()


def test_a_stacked_proxy_is_drawn_at_the_medians():
    result = stacked("SST")
    model = refitted(result["A"], after=result["A"].proxy_fits["SST"].after + 0.5)
    axes = stack_figure(dataclasses.replace(result, age_models={"A": model})).axes[0]
    assert drawn(axes, "A")[:, 0] == pytest.approx(model.ages(np.linspace(0, 2, 30))["median"][KEPT])


def test_each_rival_alignment_has_its_panel_and_its_exported_ages(tmp_path):
    model = with_proxy(made_up.ambiguous("K7"), to=target(error=None))
    table, (_, overall, *rivals) = saved(tmp_path, model, "proxies/K7_SST.csv"), proxy_figure(model, "SST").axes[:4]
    assert drawn(overall, "SST")[:, 0] == pytest.approx(table["median(kyr)"][KEPT], abs=1e-6)
    assert overall.get_xlabel().endswith("median over all the alignments")
    older = np.arange(400) % 10 < 3
    for number, (axes, draws, share) in enumerate(zip(rivals, (~older, older), ("70%", "30%"), strict=True), 1):
        ages = drawn(axes, "SST")[:, 0]
        assert ages[-1] == pytest.approx(np.median(model.draws[draws, -1]), abs=0.05)
        assert ages == pytest.approx(table[f"age_on_target_in_alignment_{number}(kyr)"][KEPT], abs=1e-6)
        assert axes.get_xlabel().endswith(f"in alignment {number} (probability {share})")
        assert axes.get_xlim()[1] > ages[-1]
    plot_alignment(axes := new_figure().subplots(), model, made_up.stack())
    first = saved(tmp_path, model, "alignments/K7.csv").query("alignment == 1")
    assert drawn(axes, "K7")[:, 0] == pytest.approx(first["median(kyr)"][model.d18o_outlier <= 0.5], abs=1e-6)
    assert axes.get_xlabel().endswith("in the likeliest alignment")


@pytest.mark.parametrize(("probability", "label"), [(0.9, "over all the alignments"), (None, "(probability 70%)")])
def test_rivals_on_a_second_target_keep_the_difference_between_the_scales(probability, label):
    model = with_proxy(with_proxy(made_up.ambiguous()), "MS", target("Cave"), rows=21)
    medians = [each.ages["median"].to_numpy() for each in model.alignments()]
    stored = medians[0] if probability is None else model.ages()["median"].to_numpy()
    figure = proxy_figure(refitted(model, "MS", after=stored + 0.7, probability=probability), "MS")
    assert figure.axes[1].get_xlabel().endswith(label)
    for axes, ages in zip(figure.axes[2:4], medians, strict=True):
        assert drawn(axes, "MS")[:, 0] == pytest.approx(ages[KEPT[:21]] + 0.7)


@pytest.mark.parametrize("choice", [{"alignment": 2}, {"alignment": -1}, {"alignment": 0, "before": True}])
def test_an_alignment_that_there_is_not_is_refused(choice):
    with pytest.raises(InputError, match=r"it has 2 alignments, counted from 0|not both"):
        plot_proxy(new_figure().subplots(), with_proxy(made_up.ambiguous()), "SST", **choice)


def test_depths_stand_at_their_ages_and_their_labels_keep_apart():
    plain = made_up.age_model()
    model = with_proxy(dataclasses.replace(plain, draws=plain.draws**3 / 500), rows=21)
    figure = proxy_figure(model, "SST")
    figure.draw_without_rendering()
    (top,) = figure.axes[1].child_axes
    labels = [each for each in top.get_xticklabels() if each.get_text()]
    ages = model.ages([float(each.get_text()) for each in labels])["median"]
    assert 4 < len(labels) < len(top.get_xticks())
    assert [each.get_position()[0] for each in labels] == pytest.approx(ages.tolist())
    boxes = [each.get_window_extent() for each in labels]
    assert not any(box.overlaps(other) for box, other in itertools.pairwise(boxes))


def test_the_strip_shows_where_the_proxy_follows():
    model, follows = with_proxy(made_up.age_model()), np.linspace(1, 0.1, 30)
    assert len(proxy_figure(model, "SST").axes) == 4
    figure = proxy_figure(refitted(model, follows=follows), "SST")
    strip, ages = figure.axes[-1], model.ages(np.linspace(0, 2, 30))["median"]
    assert set(zip(ages, follows, strict=True)) <= set(map(tuple, strip.collections[0].get_paths()[0].vertices))
    assert (strip.get_xlim(), strip.get_xlabel()) == (figure.axes[1].get_xlim(), "Age (ka) on the scale of Ice")


@pytest.mark.filterwarnings("error")
def test_ties_are_drawn_at_their_ages_only_on_their_own_scale():
    own, other = (with_ties(with_proxy(made_up.age_model(), rows=21), to) for to in (None, target("$x^{$")))
    figure, ties = new_figure(), own.core.ties
    panels = figure.subplots(4)
    plot_ages(panels[0], own), plot_ages(panels[1], other)
    plot_proxy(panels[2], own, "SST"), plot_proxy(panels[3], other, "SST")
    assert drawn(panels[0], "Tie ± 2σ") == pytest.approx(np.c_[ties.depth, ties.age])
    assert drawn(panels[1], r"Tie to \$x^{\$ ± 2σ") == pytest.approx(np.c_[ties.depth, ties.age])
    assert drawn(panels[2], "Tie ± 2σ")[:, 0] == pytest.approx(ties.age)
    assert drawn(panels[3], r"Depth of a tie to \$x^{\$")[:, 0] == pytest.approx(ties.age - 0.3)
    panels[3].legend(), figure.draw_without_rendering()
