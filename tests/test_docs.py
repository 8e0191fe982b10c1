"""Every Python block of the README and the docs runs: a page's blocks in order, in an empty folder.

`<!-- needs: data -->` anywhere on a page gives it the real data. `<!-- needs: PACKAGE -->` on the line before a block
names a package that the project does not depend on; without it, that block is only compiled.
"""

import importlib.util
import re
import runpy
import textwrap
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(
    r"(?:<!-- needs: (?P<package>\w+) -->\s*)?^(?P<indent> *)```python\n(?P<code>.*?)^(?P=indent)```$", re.M | re.S
)
PAGES = [
    page for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))] if "```python" in page.read_text("utf-8")
]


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
    run_page(page)


def test_blocks_share_their_names_and_a_wrong_one_fails(tmp_path):
    page = tmp_path / "page.md"
    text = "```python\na = 1\n```\n<!-- needs: no_such_package -->\n```python\na = 5\n```\n```python\nb = a + 1\n```\n"
    page.write_text(text)
    assert run_page(page)["b"] == 2
    page.write_text(text + "```python\nc\n```\n")
    with pytest.raises(NameError):
        run_page(page)


def test_the_api_reference_is_current():
    builder = runpy.run_path(str(ROOT / "docs" / "build_api.py"))
    assert builder["PAGE"].read_text("utf-8") == builder["build"](), "run python docs/build_api.py"
