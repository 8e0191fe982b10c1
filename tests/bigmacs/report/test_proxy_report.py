import dataclasses
import html
from unittest import mock

import made_up
import pytest
from made_up_proxies import carrying, stacked, target, time_scale, with_proxy

from bigmacs import Note, Proxy, report
from bigmacs.report.citations import citations
from bigmacs.report.time_scales import kinds_of_age
from bigmacs.report.wording import proxy_diagnostics

NAME = "<script>$x^{$</script>"


def page_of(result, folder):
    """The page, and the figures that were asked for. Drawing them is slow, and is tested elsewhere."""
    with mock.patch.multiple(
        report,
        **dict.fromkeys(("core_figure", "proxy_figure", "stack_figure", "save_figure"), mock.DEFAULT),
        _embedded=lambda png: {"data": "", "width": 1, "height": 1},
    ) as drawn:
        report.write_report(result, folder)
    return (folder / "report.html").read_text("utf-8"), drawn


def test_the_page_shows_each_proxy_and_both_kinds_of_age(tmp_path):
    model = with_proxy(made_up.age_model("K7", d18o=False), NAME, target(NAME, label=NAME, citation=NAME))
    model = carrying(with_proxy(model, to=target("Cave")), Proxy("MS", [0, 1], [1, 2]))
    page, drawn = page_of(made_up.result(model, target=None), tmp_path)
    assert "<script" not in page
    text, age = html.unescape(page), model.absolute().ages(1.0).iloc[0]
    assert text.index(f"Ages are on the time scale of {NAME}, unless marked absolute") < text.index("<h2")
    for words in (
        f"aligned to <b>{NAME}</b> and <b>Cave</b>.",
        "Age model, absolute (ka)",
        f"{age['median']:.2f} ({age['lower_95']:.2f} to {age['upper_95']:.2f})",
        f"<td>{model.absolute().ages().eval('upper_95 - lower_95').mean():.2f}</td>",
        "<td>60 (2)</td>",
        "<h3>SST on Cave</h3>",
        "proxies/K7_MS.csv",
        f"<dt>Target {NAME}</dt><dd>{NAME}</dd>",
        "<dt>Target Cave</dt><dd>The source of this record",
    ):
        assert words in text
    assert [call.args[1] for call in drawn["proxy_figure"].call_args_list] == [NAME, "SST"]


def test_a_stack_of_a_proxy_is_not_taken_for_that_of_the_d18o(tmp_path):
    page, drawn = page_of(result := stacked(), tmp_path)
    for words in (
        "A stack of SST (°C), and the ages of 2 cores",
        "starting from <b>Ice</b>, aligned to <b>made up</b>",
        "0.10 to 0.40 kyr",
        "Frost 1999.",
    ):
        assert words in page
    assert "Target built" not in page
    assert drawn["core_figure"].call_args_list[0].args[1] is result.target


def test_an_option_in_a_message_is_set_as_code_and_stays_text(tmp_path):
    notes = Note("Give `<curve>` or `depth`.", "K7"), Note("A lone ` stays.")
    page, _ = page_of(made_up.result(made_up.age_model("K7"), notes=notes), tmp_path)
    assert page.count("<p>Give <code>&lt;curve&gt;</code> or <code>depth</code>.</p>") == 2
    assert "<p>A lone ` stays.</p>" in page


def test_a_stack_of_ones_own_is_called_that_and_is_not_taken_for_a_publication(tmp_path):
    page, _ = page_of(made_up.result(made_up.age_model(), target=made_up.stack("built")), tmp_path)
    assert "aligned to <b>the built stack</b>" in page
    assert "The publication" not in page


def test_the_page_says_why_a_stack_went_on_and_how_to_use_it(tmp_path):
    page, _ = page_of(made_up.result(built=True), tmp_path)
    assert "but not before round 5" in page
    assert "--stack" in page
    assert "--stack" not in page_of(stacked(), tmp_path)[0]


def test_each_scale_is_explained_for_the_cores_that_are_on_it():
    dated, plain = made_up.age_model("dated", d18o=False), made_up.age_model("plain")
    plain = dataclasses.replace(plain, time_scale=time_scale(plain, "DNEA", False, held_by_dates=True))
    assert kinds_of_age(made_up.result(dated)) == []
    found = dict(kinds_of_age(made_up.result(with_proxy(made_up.age_model("K7")), plain, dated)))
    assert list(found) == [
        "The ages of K7 are on the time scale of Ice, unless marked absolute.",
        "The ages of plain are on the time scale of DNEA.",
        "Absolute ages add the error of the time scale itself.",
        "The ages of dated are calendar ages.",
    ]
    for words in ("held to the core's own dates", "DNEA states no age error"):
        assert [words in text for text in found.values()] == [False, True, False, False]


@pytest.mark.parametrize(
    ("changes", "said", "unsaid"),
    [
        (
            {},
            ["falls as the target rises, as was given", "beat the best", "by 12.0", "adds up"],
            ["lost", "counts once", "above 1"],
        ),
        ({"weight": 1.2}, ["weight of 1.2", "above 1"], []),
        ({"sign_margin": 1.2, "margin": -0.5}, ["chose that sign, by 1.2", "lost to", "by 0.5"], []),
        ({"margin": None, "correlation": None, "share": 0.5}, ["50% of its weight"], ["copies", "correlation"]),
        ({"to": target(oldest=12, error=None)}, ["14 of the 30 values lie within", "states no age error"], []),
    ],
)
def test_a_fit_is_put_in_words(changes, said, unsaid):
    model = with_proxy(made_up.age_model(), **changes)
    words = " ".join(text for _, text in proxy_diagnostics(model, model.core.proxies[0]))
    assert [phrase for phrase in said + unsaid if phrase in words] == said


def test_lr04_is_cited_as_a_stack_and_as_a_target():
    model = with_proxy(made_up.age_model(), to=target("LR04"))
    cited = dict(citations(made_up.result(model, target=made_up.stack("LR04"))))
    assert cited["Stack LR04"] == cited["Target LR04"] == "Lisiecki and Raymo 2005. Paleoceanography 20, PA1003."
