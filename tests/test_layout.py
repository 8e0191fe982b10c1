"""Imports run one way. The rules are import-linter's, in pyproject.toml."""

import ast
import collections
import re
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

ROOT = Path(__file__).parents[1]
RULES = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["tool"]["importlinter"]
# One breach of each rule. Hiding an import in a function or under TYPE_CHECKING must not help.
BREACHES = {
    "sagpr/coupling/gauge.py": "import bigmacs.errors, hydra, sagpr.loop",
    "bigmacs/results/record.py": "def save():\n    from bigmacs.writing import folder",
    "bigmacs/reading/formats/text.py": "from bigmacs.reading.columns import species",
    "bigmacs/model/depth_axis.py": "if TYPE_CHECKING:\n    from bigmacs.model import tie_points",
    "bigmacs/plots/look.py": "from bigmacs import align",
    "bigmacs/data/curves.py": "import torch, gpytorch, sagpr.unknown",
}


def lint(folder):
    script = "from importlinter.cli import lint_imports_command; lint_imports_command(['--no-cache'])"
    command = [sys.executable, "-X", "utf8", "-c", script]
    done = subprocess.run(command, cwd=folder, capture_output=True, encoding="utf-8", check=False)
    return done.returncode, done.stdout + done.stderr


def test_the_imports_keep_every_rule():
    code, said = lint(ROOT)
    assert code == 0, said


def test_every_rule_can_be_broken(tmp_path):
    shutil.copy(ROOT / "pyproject.toml", tmp_path)
    for package in RULES["root_packages"]:
        shutil.copytree(ROOT / package, tmp_path / package, ignore=shutil.ignore_patterns("__pycache__"))
    for name, breach in BREACHES.items():
        with (tmp_path / name).open("a", encoding="utf-8") as file:
            file.write(f"{breach}\n")
    code, said = lint(tmp_path)
    assert code == 1
    assert [rule["name"] for rule in RULES["contracts"] if f"{rule['name']} BROKEN" not in said] == []
    assert "bigmacs.results.record -> bigmacs.writing.folder" in said
    assert ".depth_axis -> .tie_points" in said or ".tie_points -> .depth_axis" in said


def test_the_generic_core_knows_nothing_of_oceans():
    words = re.compile(r"δ18O|d18o|radiocarbon|sediment|ocean|\bkyr\b", re.IGNORECASE)
    assert [
        path.name for path in (ROOT / "sagpr").rglob("*.py") if words.search(path.read_text(encoding="utf-8"))
    ] == []


def test_no_module_that_must_do_without_torch_loads_it_through_a_lazy_name():
    (rule,) = (each for each in RULES["contracts"] if each.get("forbidden_modules") == ["torch"])
    files = [ROOT / name.replace(".", "/") for name in rule["source_modules"]]
    files = [each for path in files for each in (path.rglob("*.py") if path.is_dir() else [path])]
    names = [".".join(each.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__") for each in files]
    script = f"import sys, {', '.join(names)}; sys.exit('torch' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script], cwd=ROOT, check=False).returncode == 0


SOURCES = {
    path.relative_to(ROOT): ast.parse(path.read_text("utf-8"))
    for package in RULES["root_packages"]
    for path in (ROOT / package).rglob("*.py")
}
CLASSES = [node for tree in SOURCES.values() for node in ast.walk(tree) if isinstance(node, ast.ClassDef)]


def test_no_folder_has_more_than_15_modules():
    assert {folder: n for folder, n in collections.Counter(path.parent for path in SOURCES).items() if n > 15} == {}


def test_no_two_classes_of_the_packages_share_a_name():
    assert [name for name, n in collections.Counter(node.name for node in CLASSES).items() if n > 1] == []


def test_few_callers_test_the_class_of_a_model():
    models = {"Learnable", "Signal", "Smoother", "Solver", "Coupling", "Scatter", "StudentScatter", "MixedScatter"}
    for _ in CLASSES:
        models |= {node.name for node in CLASSES if models & {ast.unparse(base).split(".")[-1] for base in node.bases}}
    found = [
        f"{path}:{node.lineno}"
        for path, tree in SOURCES.items()
        for node in ast.walk(tree)
        if isinstance(node, ast.Call) and ast.unparse(node.func) in ("isinstance", "issubclass")
        if models & set(re.findall(r"\w+", ast.unparse(node.args[1])))
    ]
    assert {"ContinuousSignal", "GammaTransition", "D18OEmission"} <= models
    assert 0 < len(found) <= 20, found
