"""Every Python block of the README and the docs runs: a page's blocks in order, in an empty folder.

`<!-- needs: data -->` anywhere on a page gives it the real data. `<!-- needs: PACKAGE -->` on the line before a block
names a package that the project does not depend on; without it, that block is only compiled. Every relative link
must lead to a file, and to a heading in it.
"""

import importlib.util
import json
import re
import runpy
import textwrap
from pathlib import Path
from unittest import mock

import pytest

from bigmacs.evidence import KINDS
from bigmacs.model.likelihoods import LIKELIHOODS

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(
    r"(?:<!-- needs: (?P<package>\w+) -->\s*)?^(?P<indent> *)```python\n(?P<code>.*?)^(?P=indent)```$", re.M | re.S
)
MANUAL = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
PAGES = [page for page in MANUAL if "```python" in page.read_text("utf-8")]


def run_page(page):
    text, namespace = page.read_text("utf-8"), {"__name__": "__main__"}
    blocks = list(BLOCK.finditer(text))
    assert len(blocks) == text.count("```python"), "a block is not closed"
    for block in blocks:
        # Blank lines in front make a traceback point at the page's own line.
        code = compile("\n" * text.count("\n", 0, block.start("code")) + textwrap.dedent(block["code"]), page, "exec")
        if block["package"] in (None, "data") or importlib.util.find_spec(block["package"]):
            exec(code, namespace)
    return namespace


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_page_runs(page, request, tmp_path, monkeypatch):
    if "<!-- needs: data -->" in page.read_text("utf-8"):
        monkeypatch.setenv("BIGMACS_DATA", str(request.getfixturevalue("data") / "mirror"))
    else:
        monkeypatch.delenv("BIGMACS_DATA", raising=False)
    monkeypatch.chdir(tmp_path)
    with mock.patch.dict(KINDS), mock.patch.dict(LIKELIHOODS):
        run_page(page)


def test_blocks_share_their_names_and_a_wrong_one_fails(tmp_path):
    page = tmp_path / "page.md"
    text = "```python\na = 1\n```\n<!-- needs: no_such_package -->\n```python\na = 5\n```\n```python\nb = a + 1\n```\n"
    page.write_text(text)
    assert run_page(page)["b"] == 2
    page.write_text(text + "```python\nc\n```\n")
    with pytest.raises(NameError):
        run_page(page)


def prose(page):
    return re.sub(r"^ *```.*?^ *```$", "", page.read_text("utf-8"), flags=re.M | re.S)


def anchors(page):
    """Those that GitHub gives the headings."""
    names = [
        re.sub(r"[^\w\- ]", "", each).lower().replace(" ", "-") for each in re.findall(r"(?m)^#+ (.*)", prose(page))
    ]
    return {f"{name}-{before}" if (before := names[:n].count(name)) else name for n, name in enumerate(names)}


def links(page):
    """Each relative link as it is written, with its file and its anchor."""
    for link in re.findall(r"\]\((?!https?:)([^)]*)\)", re.sub(r"`[^`\n]*`", "", prose(page))):
        path, _, anchor = link.partition("#")
        yield link, (page.parent / path).resolve() if path else page, anchor


def broken_links(page):
    found = list(links(page))
    known = {file: anchors(file) for file in {file for _, file, anchor in found if anchor and file.is_file()}}
    return [link for link, file, anchor in found if not file.exists() or (anchor and anchor not in known.get(file, ()))]


def test_every_link_leads_somewhere_and_the_readme_leads_to_every_page():
    assert {page.name: broken for page in MANUAL if (broken := broken_links(page))} == {}
    readme, *pages = MANUAL
    assert {page.resolve() for page in pages} - {file for _, file, _ in links(readme)} == set()


def test_a_missing_file_or_heading_is_found(tmp_path):
    (tmp_path / "other.md").write_text("# The error of ΔR\n## Use\n## Use\n```sh\n# A comment\n```\n", "utf-8")
    good = ["other.md", "other.md#the-error-of-δr", "other.md#use-1", "#own", "https://example.org/gone"]
    bad = ["gone.png", "gone.md#use", "other.md#a-comment", "other.md#use-2", "#use"]
    page = tmp_path / "page.md"
    page.write_text("# Own\n`[a](code)` " + " ".join(f"[a]({link})" for link in good + bad), "utf-8")
    assert broken_links(page) == bad


def test_the_table_of_constants_is_that_of_the_shipped_priors():
    (file,) = (ROOT / "bigmacs").rglob("priors.json")
    shipped = json.loads(file.read_text("utf-8"))["priors"]
    rows = re.findall(
        r"(?m)^\| \$`.*?`\$ \| `(\w+)` \| ([\d.]+) \| ([\d.]+) \|", prose(ROOT / "docs" / "continuous.md")
    )
    assert {key: float(value) for key, value, _ in rows} == shipped["marine"]["constants"]
    assert {key: float(value) for key, _, value in rows} == shipped["land"]["constants"]


def test_the_api_reference_is_current():
    builder = runpy.run_path(str(ROOT / "docs" / "build_api.py"))
    assert builder["PAGE"].read_text("utf-8") == builder["build"](), "run python docs/build_api.py"
