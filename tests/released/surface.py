"""What programs can be written against: Python names, commands, settings and Hydra keys.

A surface maps each thing to what it `offers` and what it `requires`. A later release breaks an earlier one if a thing
is gone, offers less, or requires more.
"""

import argparse
import ast
import dataclasses
import functools
import importlib
import importlib.metadata
import importlib.util
import inspect
import textwrap
import typing

import hydra
from omegaconf import OmegaConf

import bigmacs
import experiments.config
from bigmacs.cli.parser import build_parser

ANY_VALUE = "any value"
_PACKAGES = ("bigmacs", "sagpr")
_OPERATORS = ("__getitem__", "__iter__", "__len__", "__add__", "__contains__", "__call__", "__enter__", "__exit__")


def breaks(released, now):
    """Each way in which the surface `now` fails a program written against `released`."""
    found = []
    for name, then in released.items():
        if name not in now:
            found.append(f"{name} is gone")
            continue
        offers = now[name]["offers"]
        lost = [each for each in then["offers"] if each not in offers]
        lost = [each for each in lost if not (each.startswith("value ") and ANY_VALUE in offers)]
        found += [f"{name} no longer offers: {each}" for each in lost]
        found += [f"{name} now requires: {each}" for each in now[name]["requires"] if each not in then["requires"]]
    return found


def _thing(offers=(), requires=()):
    return {"offers": list(offers), "requires": list(requires)}


def _values(choices):
    return [f"value {choice}" for choice in choices] if choices else [ANY_VALUE]


def python():
    """The public names of both packages, and the function that the docs offer to users' own experiments."""
    things = {}
    for package in map(importlib.import_module, _PACKAGES):
        things |= _members(package, package.__all__)
    return things | _members(experiments.config, ["settings_from"])


def _members(module, names):
    things = {}
    for name in sorted(names):
        member, path = getattr(module, name), f"{module.__name__}.{name}"
        if inspect.ismodule(member):
            things |= {path: _thing()} | _members(member, member.__all__)
        elif inspect.isclass(member):
            things |= _class(path, member)
        else:
            things[path] = _call(member) if callable(member) else _thing()
    return things


def _call(function, bound=False):
    offers, requires = ["a call"], []
    for place, parameter in enumerate(list(inspect.signature(function).parameters.values())[bound:]):
        name, kind = parameter.name, parameter.kind
        if name.startswith("_"):
            continue
        if kind is parameter.VAR_POSITIONAL:
            offers.append(f"any positions from {place}")
        elif kind is parameter.VAR_KEYWORD:
            offers.append("any keywords")
        else:
            offers += [f"{name} at position {place}"] * (kind is not parameter.KEYWORD_ONLY)
            offers += [f"{name} by keyword"] * (kind is not parameter.POSITIONAL_ONLY)
            requires += [name] * (parameter.default is parameter.empty)
    return _thing(offers, requires)


def _is_ours(kind):
    return kind.__module__.partition(".")[0] in _PACKAGES


def _is_public(kind):
    return kind.__name__ in importlib.import_module(kind.__module__.partition(".")[0]).__all__


def _class(path, kind):
    """A class, with what it inherits from our own bases. A new abstract method would break its subclasses."""
    ours = [base for base in kind.__mro__ if _is_ours(base)]
    foreign = [base for base in kind.__mro__ if not _is_ours(base)]
    made = _call(kind.__init__, bound=True)
    bases = [base for base in kind.__mro__[1:-1] if not _is_ours(base) or _is_public(base)]
    made["offers"] += [f"the base {base.__name__}" for base in bases if base.__module__ != "abc"]
    made["offers"] += ["dataclass fields"] * dataclasses.is_dataclass(kind)
    made["requires"] += [f"an override of {name}" for name in sorted(getattr(kind, "__abstractmethods__", ()))]
    things = {}
    for name in sorted({name for base in ours for name in (*vars(base), *_attributes(base))}):
        if (name.startswith("_") and name not in _OPERATORS) or any(name in vars(base) for base in foreign):
            continue
        member = inspect.getattr_static(kind, name, None)
        if isinstance(member, staticmethod | classmethod):
            things[f"{path}.{name}"] = thing = _call(getattr(kind, name))
            thing["offers"].append("a call on the class")
        elif inspect.isfunction(member):
            things[f"{path}.{name}"] = _call(member, bound=True)
        else:
            made["offers"].append(f"the attribute {name}")
    return {path: made} | things


@functools.cache
def _attributes(kind):
    """The names that a class annotates, or that its constructor assigns to `self`."""
    names = set(inspect.get_annotations(kind))
    constructor = vars(kind).get("__init__")
    if inspect.isfunction(constructor) and not dataclasses.is_dataclass(kind):
        for node in ast.walk(ast.parse(textwrap.dedent(inspect.getsource(constructor)))):
            if isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store):
                names |= {node.attr} if ast.unparse(node.value) == "self" else set()
    return names


def commands():
    """The ways to start a command, and each command's arguments and flags."""
    scripts = importlib.metadata.distribution("bigmacs").entry_points.select(group="console_scripts")
    things = {f"the script {script.name}": _call(script.load()) for script in scripts}
    for command, module in (("bigmacs", "bigmacs.__main__"), ("experiments.run", "experiments.run")):
        things |= {f"python -m {command}": _thing()} if importlib.util.find_spec(module) else {}
    return things | command_line("bigmacs", build_parser())


def command_line(path, parser):
    """The things of one parser and of its subcommands."""
    things = {path: _thing()}
    for place, action in enumerate(parser._get_positional_actions()):
        things[path]["requires"] += [f"argument {place}"] * action.required
        if isinstance(action, argparse._SubParsersAction):
            for name, inner in action.choices.items():
                things |= command_line(f"{path} {name}", inner)
        else:
            things[f"{path} argument {place}"] = _thing([f"the meaning {action.metavar}", *_takes(action)])
    for action in parser._get_optional_actions():
        things[path]["requires"] += action.option_strings[:1] * action.required
        things |= {f"{path} {flag}": _thing(_takes(action)) for flag in action.option_strings}
    return things


def _takes(action):
    counts = {None: [1], "?": [0, 1], "+": [1, "several"], "*": [0, 1, "several"]}.get(action.nargs, [action.nargs])
    repeats = ["repeating"] * isinstance(action, argparse._AppendAction)
    return [*(f"taking {count}" for count in counts), *repeats, *(_values(action.choices) if action.nargs != 0 else [])]


def settings():
    """Every setting by its dotted key, and every keyword of `bigmacs.read`, with the words that each takes."""
    options = inspect.getmodule(bigmacs.read).ReadOptions
    return keys("setting ", bigmacs.Settings) | keys("reading option ", options)


def keys(prefix, group):
    """The things of one dataclass and of those within it."""
    things = {}
    for name, hint in typing.get_type_hints(group).items():
        if dataclasses.is_dataclass(hint):
            things |= keys(f"{prefix}{name}.", hint)
        else:
            literals = [each for each in (hint, *typing.get_args(hint)) if typing.get_origin(each) is typing.Literal]
            things[prefix + name] = _thing(_values([word for each in literals for word in typing.get_args(each)]))
    return things


def hydra_keys(conf=experiments.config.CONF):
    """Each option of each group, and the keys of the bare config and of each experiment's."""
    things = {f"hydra {file.parent.name}={file.stem}": _thing() for file in sorted(conf.glob("*/*.yaml"))}
    with hydra.initialize_config_dir(str(conf), version_base="1.3"):
        for overrides in ([], *([f"+exp={file.stem}"] for file in sorted(conf.glob("exp/*.yaml")))):
            config = hydra.compose("config", overrides)
            thing = _thing(sorted(_dotted(OmegaConf.to_container(config))), sorted(OmegaConf.missing_keys(config)))
            things["hydra " + "".join(overrides).lstrip("+") if overrides else "hydra"] = thing
    return things


def _dotted(tree, prefix=""):
    for key, value in tree.items():
        yield prefix + key
        if isinstance(value, dict):
            yield from _dotted(value, f"{prefix}{key}.")


PARTS = {part.__name__: part for part in (python, commands, settings, hydra_keys)}
