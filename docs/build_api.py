"""Write api.md from the docstrings of the public API: `python docs/build_api.py`."""

import abc
import ast
import dataclasses
import importlib
import inspect
import re
import textwrap
from pathlib import Path
from types import ModuleType
from typing import Any

PAGE = Path(__file__).with_name("api.md")
_HEAD = """# API reference

<!-- Written by docs/build_api.py from the docstrings. Edit those, and run it again. -->

These names are the public API. The modules behind them may change. Shapes are in brackets: N positions, S steps,
M observations, L draws, K regimes and G grid points.
"""
_PACKAGES = ("bigmacs", "sagpr")
_SECTION = re.compile(r"(Args|Attributes|Returns|Raises|Warns|Yields):")


def _prose(docstring: str | None) -> str:
    """A Google-style docstring as Markdown."""
    lines, listing = [], False
    for line in (docstring or "").splitlines():
        if heading := _SECTION.fullmatch(line):
            lines, listing = [*lines, f"{heading[1].replace('Args', 'Arguments')}:", ""], True
        elif listing and (item := re.fullmatch(r"    ([\w*]+): (.*)", line)):
            lines.append(f"- `{item[1]}`: {item[2]}")
        elif listing and line.startswith("    "):
            lines.append(f"  {line.strip()}")
        else:
            lines, listing = [*lines, line], listing and not line
    return "\n".join(lines)


def _signature(name: str, function: ast.FunctionDef) -> str:
    """As the source has it, so that it reads the same under every Python."""
    arguments = function.args
    arguments.args = [argument for argument in arguments.args if argument.arg not in ("self", "cls")]
    returns = f" -> {ast.unparse(function.returns)}" if function.returns and function.name != "__init__" else ""
    if any(ast.unparse(decorator).endswith("property") for decorator in function.decorator_list):
        return name + returns.replace(" ->", ":")
    spaced = re.sub(r"(?<=[\w\]'])=", " = ", ast.unparse(arguments))
    return f"{name}({spaced}){returns}"


def _field(node: ast.AnnAssign) -> str:
    default = ast.unparse(node.value) if node.value else ""
    return ast.unparse(node.target) + (
        f" = {default}" if default and "field(" not in default else " = ..." * bool(default)
    )


def _source(member: Any) -> ast.ClassDef | ast.FunctionDef:
    tree = ast.parse(inspect.getsource(importlib.import_module(member.__module__)))
    # The last of that name, since overloads come before their function.
    *_, node = (each for each in tree.body if getattr(each, "name", None) == member.__name__)
    assert isinstance(node, ast.ClassDef | ast.FunctionDef)
    return node


def _is_hidden(base: type) -> bool:
    package = base.__module__.partition(".")[0]
    return package in _PACKAGES and base.__name__ not in importlib.import_module(package).__all__


def _class(member: type) -> list[str]:
    """What a class inherits from a base of ours that is not public is shown as its own."""
    node, name = _source(member), member.__name__
    hidden = [base for base in member.__bases__ if _is_hidden(base)]
    body = [*node.body, *(child for base in hidden for child in _source(base).body)]
    functions = [child for child in body if isinstance(child, ast.FunctionDef)]
    parts = [f"`{_signature(name, each)}`" for each in functions if each.name == "__init__"][:1]
    if not parts and dataclasses.is_dataclass(member):
        fields = [_field(child) for child in body if isinstance(child, ast.AnnAssign)]
        # A class with private fields is only ever returned, so its constructor is not offered.
        parts = [] if any(field.startswith("_") for field in fields) else [f"`{name}({', '.join(fields)})`"]
    bases = [each for base in member.__bases__ for each in (base.__bases__ if base in hidden else [base])]
    if shown := [f"`{base.__name__}`" for base in bases if base not in (object, abc.ABC)]:
        parts.append(f"Extends {', '.join(shown)}.")
    parts.append(_prose(ast.get_docstring(node)))
    methods = [each for each in functions if not each.name.startswith("_") and ast.get_docstring(each)]
    parts += ["Methods:"] * bool(methods)
    for method in methods:
        abstract = any(ast.unparse(decorator) == "abstractmethod" for decorator in method.decorator_list)
        head = f"- `{_signature(method.name, method)}`{' (abstract)' * abstract}"
        parts.append(f"{head}\n\n{textwrap.indent(_prose(ast.get_docstring(method)), '  ')}")
    return parts


def _entry(name: str, member: Any) -> list[str]:
    if isinstance(member, ModuleType):
        inner = [part for each in member.__all__ for part in _entry(f"{name}.{each}", getattr(member, each))]
        return [f"### {name}", _prose(inspect.getdoc(member)), *inner]
    member = inspect.unwrap(member)
    node = _source(member)
    if not ast.get_docstring(node):
        raise ValueError(f"{name} is public, and has no docstring")
    if isinstance(node, ast.ClassDef):
        return [f"### {name}", *_class(member)]
    return [f"### {name}", f"`{_signature(member.__name__, node)}`", _prose(ast.get_docstring(node))]


def build() -> str:
    """The text of the page."""
    parts = [_HEAD.strip()]
    for package in map(importlib.import_module, _PACKAGES):
        names = sorted(
            package.__all__, key=lambda name: (name[0].isupper(), inspect.ismodule(getattr(package, name)), name)
        )
        links = ", ".join(f"[{name}](#{package.__name__}{name.lower()})" for name in names)
        parts += [f"## {package.__name__}", (package.__doc__ or "").split("\n\n")[0], links]
        parts += [part for name in names for part in _entry(f"{package.__name__}.{name}", getattr(package, name))]
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    PAGE.write_text(build(), encoding="utf-8")
