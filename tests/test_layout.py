"""Imports run one way: experiments, then bigmacs, then sagpr."""

import ast
import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


def imported(package):
    names = set()
    for path in (ROOT / package).rglob("*.py*"):
        for node in ast.walk(ast.parse(path.read_bytes())) if path.suffix in (".py", ".pyi") else ():
            if isinstance(node, ast.Import):
                names |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom) and not node.level:
                names.add(node.module)
    return {name.split(".")[0] for name in names}


@pytest.mark.parametrize(
    ("package", "banned"),
    [("sagpr", {"bigmacs", "experiments", "hydra"}), ("bigmacs", {"experiments", "hydra", "gpytorch"})],
)
def test_imports_run_one_way(package, banned):
    assert "torch" in imported(package)
    assert not imported(package) & banned


def test_the_generic_core_knows_nothing_of_oceans():
    words = re.compile(r"δ18O|d18o|radiocarbon|sediment|ocean|\bkyr\b", re.IGNORECASE)
    assert [
        path.name for path in (ROOT / "sagpr").rglob("*.py") if words.search(path.read_text(encoding="utf-8"))
    ] == []
