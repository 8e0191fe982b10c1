import dataclasses
from html.parser import HTMLParser

import made_up
import numpy as np
import pytest

from bigmacs import Ages, Boundaries, Core, CoreSettings, Hiatuses, Note
from bigmacs.report import write_report
from bigmacs.report.advice import alignment_advice, dates_worth_making, next_date_rows
from bigmacs.report.wording import diagnostics, listings
from bigmacs.results.scatter import MixedScatter

NAME = '<script>alert("x")</script>'


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, dict(attrs)))

    def handle_data(self, data):
        self.text += data


@pytest.fixture(scope="module")
def result():
    notes = Note("Not dated: no <i>rows</i>.", "lost"), Note("It has several modes.", NAME)
    models = made_up.age_model(NAME), made_up.age_model("stack", d18o=False)
    return made_up.result(*models, built=True, notes=notes, failures={"lost": "lost: no <i>rows</i>."})


@pytest.fixture(scope="module")
def page(result, tmp_path_factory):
    write_report(result, folder := tmp_path_factory.mktemp("report"))
    return Page(folder / "report.html")


def test_the_page_needs_nothing_but_itself(page):
    anchors = {f"#{attrs['id']}" for _, attrs in page.tags if "id" in attrs}
    links = [attrs[key] for _, attrs in page.tags for key in ("src", "href") if key in attrs]
    assert all(link.startswith("data:") or link in anchors for link in links)
    assert [tag for tag, _ in page.tags].count("img") == 3


def test_names_and_messages_stay_text(page):
    assert not {"script", "i"} & {tag for tag, _ in page.tags}
    assert NAME in page.text
    assert page.text.count("no <i>rows</i>.") == 1


def test_warnings_come_first_and_citations_last(page):
    parts = [
        "no <i>rows",
        "several modes",
        "Radiocarbon dates",
        "The stack spans",
        "sampler.draws",
        "Heaton et al. 2020",
    ]
    places = [page.text.index(part) for part in parts]
    assert places == sorted(places)
    assert "Reimer" not in page.text


def test_a_date_is_listed_beside_its_modelled_age(result, page):
    age = result[NAME].ages(1.0).iloc[0]
    assert f"{age['median']:.2f} ({age['lower_95']:.2f} to {age['upper_95']:.2f})45%" in page.text


def test_diagnostics_are_put_in_words_where_they_apply():
    model = made_up.age_model()
    assert "Dates and δ¹⁸O" not in dict(diagnostics(model))
    found = dataclasses.replace(model.diagnostics, converged=False, disagreement=-0.8, starts=3, start_distance=0.25)
    words = " ".join(text for _, text in diagnostics(dataclasses.replace(model, diagnostics=found, shift=-0.3)))
    for phrase in ("did not converge in 3", "0.80 kyr younger", "within 0.25 kyr", "1.10 × the stack's − 0.30 ‰"):
        assert phrase in words


@pytest.mark.parametrize(("count", "words"), [(0, "no further fitting."), (1, "converged in 1 iteration.")])
def test_a_fit_of_no_iterations_is_not_said_to_have_converged(count, words):
    model = made_up.age_model()
    model = dataclasses.replace(model, diagnostics=dataclasses.replace(model.diagnostics, iterations=count))
    assert words in dict(diagnostics(model))["Fit"]


@pytest.mark.parametrize(
    ("thickness", "words"), [([0.02], "The date has"), ([0.02, 0], "1 of the 2 dates has"), ([0.02] * 2, "dates have")]
)
def test_thick_samples_are_counted_in_good_grammar(thickness, words):
    count = len(thickness)
    core = Core("core", ages=Ages([0, 1][:count], [1, 9][:count], 0.1, thickness=thickness))
    assert words in dict(diagnostics(made_up.model_of(core, [0, 1], [[1, 9], [2, 10]])))["Depth of samples"]


def test_a_shift_that_is_held_is_not_among_the_unknowns():
    model = made_up.age_model()
    core = dataclasses.replace(model.core, settings=CoreSettings(learn_shift=False))
    words = dict(diagnostics(dataclasses.replace(model, core=core, priors="marine")))["Unknowns"]
    assert ("shift" in words, "scale" in words) == (False, True)


def test_a_model_that_weighs_candidates_is_described_as_such():
    model = made_up.age_model()
    found = dataclasses.replace(model.diagnostics, starts=48, start_distance=21.5, start_margin=0.85)
    core = dataclasses.replace(model.core, boundaries=Boundaries([0.7, 1.5]))
    scatter = MixedScatter(np.full(50, 0.08), np.full(50, 0.3), 0.19, 0.011, 3, 10, np.resize([0.3, 0], 50), 4)
    model = dataclasses.replace(model, core=core, diagnostics=found, priors="land", scatter=scatter)
    words = " ".join(text for _, text in diagnostics(model))
    for phrase in (
        "The land priors",
        "Boundaries at 0.7, 1.5 m",
        "ages converged in 3 passes",
        "shift, the δ¹⁸O's scale, how much the rate varies and how much the dates scatter: 48 choices",
        "21.50 kyr apart",
        "scatter by 0.08 kyr",
        "probability of 50% the core is reworked",
        "on average over the draws",
    ):
        assert phrase in words
    assert "start" not in words
    assert "Priors" not in dict(diagnostics(made_up.age_model()))


def test_several_alignments_and_the_next_dates_are_on_the_page(page, tmp_path):
    assert "Alignments" not in page.text
    model = made_up.ambiguous(priors=NAME)
    write_report(made_up.result(model), tmp_path)
    page = Page(tmp_path / "report.html")
    assert "2 distinct ways. One date at 2.000 m would tell them apart best.\n" in page.text
    assert f"230%{model.alignments()[1].ages['median'].iloc[-1]:.2f} (" in page.text
    assert "kyr older at 2.00 m" in page.text
    assert "agree there" not in page.text
    depth, age, shrinkage, _ = next(model.next_dates().itertuples())
    assert f"1{depth:.3f} m{age:.2f}{shrinkage:.0%}" in page.text
    assert f"the file {NAME}" in page.text
    assert "script" not in {tag for tag, _ in page.tags}


def test_markers_are_advised_for_a_core_that_is_too_old_for_radiocarbon(tmp_path):
    model = made_up.ambiguous(older_by=40)
    model = dataclasses.replace(model, draws=model.draws + 100)
    assert alignment_advice(model)["too_old"]
    assert dates_worth_making(model).empty
    write_report(made_up.result(model, target=None), tmp_path)
    text = Page(tmp_path / "report.html").text
    depth, age, *_ = next(model.next_dates(error=2).itertuples())
    assert depth > 1
    assert f"1{depth:.3f} m{age:.2f}" in text
    assert "other markers known to 2 kyr" in text


def test_the_side_of_a_hiatus_to_sample_is_named():
    top, gap = np.random.default_rng(0).normal([5, 10], [0.05, 2], (400, 2)).T
    core = Core("core", hiatuses=Hiatuses([1], [10], [2]))
    model = made_up.model_of(core, [1, 1.000001], np.c_[top, top + gap])
    assert next_date_rows(model, dates_worth_making(model))[0][0] == "1.000 m, just below the hiatus"


@pytest.mark.parametrize(("rate", "ending"), [(3, "8.000 m."), (10, "8.000 m, which is too old for radiocarbon.")])
def test_alignments_that_the_deciding_depth_leaves_alike_get_a_depth_of_their_own(rate, ending):
    depth, labels = np.linspace(0, 10, 21), np.repeat([0, 1, 2], [250, 170, 80])
    offsets = np.array([0 * depth, 9.0 * (depth == 2), 9.0 * (depth == 8)])
    draws = 2 + rate * depth + offsets[labels] + np.random.default_rng(0).normal(0, 0.3, (500, 1))
    advice = alignment_advice(made_up.model_of(Core("core"), depth, draws))
    assert advice["depth"] == "2.000 m"
    assert advice["undecided"] == [f"Alignments 1 and 3 agree there. To tell those two apart, date {ending}"]


def test_ages_that_are_known_to_years_are_given_in_years():
    draws = np.linspace(-0.002, 0.002, 201)[:, None] + [-0.07, 0.041]
    model = made_up.model_of(Core("core", ages=Ages([1], [0.04], 0.01)), [0, 1], draws, priors="marine")
    model = dataclasses.replace(
        model, diagnostics=dataclasses.replace(model.diagnostics, median_error=4.31e-5, starts=2)
    )
    ((cells, _),) = next(listings(model))["rows"]
    assert "0.041 (0.039 to 0.043)" in cells
    assert "0.000043 kyr" in dict(diagnostics(model))["Sampling"]
    assert "about how much the rate varies: 2 choices" in dict(diagnostics(model))["Unknowns"]
