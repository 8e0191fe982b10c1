import dataclasses
from html.parser import HTMLParser

import made_up
import pytest

from bigmacs import Note
from bigmacs.report import write_report
from bigmacs.report.wording import diagnostics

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
    for phrase in ("Not settled", "0.80 kyr younger", "within 0.25 kyr", "1.10 × the stack's − 0.30 ‰", "40% of"):
        assert phrase in words
