"""Programs written against any release keep working, and each kind of break is caught."""

import argparse
import dataclasses
import json
import shutil
from typing import Literal

import pytest
from released import surface
from released.stored import HERE, RELEASES

import bigmacs
import sagpr
from bigmacs.cli.parser import build_parser
from experiments.config import CONF


def recorded(part, release=HERE / "a9cb058"):
    return json.loads((release / "surface.json").read_text("utf-8"))[part]


@pytest.mark.parametrize("part", surface.PARTS)
def test_every_release_is_still_offered(part):
    now = surface.PARTS[part]()
    assert RELEASES
    for release in RELEASES:
        assert surface.breaks(recorded(part, release), now) == [], release.name


@pytest.mark.parametrize(
    ("owner", "name", "words"),
    [
        (bigmacs.AgeModel, "lag", "bigmacs.AgeModel.lag is gone"),
        (bigmacs.CalibratedDate, "median", "bigmacs.CalibratedDate no longer offers: the attribute median"),
        (bigmacs.Stack.__base__, "at", "bigmacs.Stack.at is gone"),
        (bigmacs.D18O.__base__, "__len__", "bigmacs.D18O.__len__ is gone"),
    ],
)
def test_a_removed_member_is_caught(monkeypatch, owner, name, words):
    monkeypatch.delattr(owner, name)
    assert words in surface.breaks(recorded("python"), surface.python())


@pytest.mark.parametrize(
    ("module", "name"), [(bigmacs, "load"), (sagpr.testing, "check_profile"), (bigmacs.plots, "plot_rates")]
)
def test_a_removed_name_is_caught(monkeypatch, module, name):
    monkeypatch.setattr(module, "__all__", [each for each in module.__all__ if each != name])
    assert surface.breaks(recorded("python"), surface.python()) == [f"{module.__name__}.{name} is gone"]


@pytest.mark.parametrize(
    ("method", "words"),
    [
        (lambda self, top, bottom, unit="kyr", *, draws=None: None, None),
        (lambda self, top, bottom=None: None, None),
        (lambda self, top: None, "no longer offers: bottom at position 1"),
        (lambda self, top, base: None, "no longer offers: bottom by keyword"),
        (lambda self, bottom, top: None, "no longer offers: top at position 0"),
        (lambda self, top, *, bottom: None, "no longer offers: bottom at position 1"),
        (lambda self, top, /, bottom: None, "no longer offers: top by keyword"),
        (lambda self, top, bottom, *, unit: None, "now requires: unit"),
        (property(lambda self: None), "is gone"),
    ],
)
def test_parameters_may_only_be_added(monkeypatch, method, words):
    monkeypatch.setattr(bigmacs.AgeModel, "time_between", method)
    found = surface.breaks(recorded("python"), surface.python())
    assert f"bigmacs.AgeModel.time_between {words}" in found if words else found == []


def test_a_new_abstract_method_and_a_lost_base_are_caught(monkeypatch):
    monkeypatch.setattr(sagpr.Transition, "__abstractmethods__", sagpr.Transition.__abstractmethods__ | {"rate"})
    monkeypatch.setattr(bigmacs, "InputError", type("InputError", (Exception,), {}))
    assert surface.breaks(recorded("python"), surface.python()) == [
        "bigmacs.InputError no longer offers: the base ValueError",
        "sagpr.Transition now requires: an override of rate",
    ]


def flag(command, name):
    return command._option_string_actions[name]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda commands: commands["align"].add_argument("--made-up"), None),
        (lambda commands: setattr(flag(commands["align"], "--model"), "choices", None), None),
        (lambda commands: commands.pop("report"), "report is gone"),
        (lambda commands: flag(commands["calibrate"], "--delta-r").option_strings.pop(), "--delta-r is gone"),
        (lambda commands: commands["align"].add_argument("--made-up", required=True), "now requires: --made-up"),
        (lambda commands: commands["report"].add_argument("more"), "report now requires: argument 1"),
        (lambda commands: commands["calibrate"]._actions.reverse(), "argument 0 no longer offers: the meaning AGE"),
        (lambda commands: setattr(flag(commands["align"], "--model"), "choices", ["paper"]), "offers: value matlab"),
        (lambda commands: setattr(flag(commands["align"], "--quiet"), "nargs", 1), "offers: taking 0"),
    ],
)
def test_commands_and_flags_may_only_be_added(monkeypatch, change, words):
    parser = build_parser()
    change(next(action.choices for action in parser._actions if isinstance(action, argparse._SubParsersAction)))
    monkeypatch.setattr(surface, "build_parser", lambda: parser)
    found = surface.breaks(recorded("commands"), surface.commands())
    assert any(words in each for each in found) if words else found == []


def test_settings_and_their_words_may_only_be_added(monkeypatch):
    hints = {field.name: field.type for field in dataclasses.fields(bigmacs.Settings)}
    hints |= {"random_seed": hints.pop("seed"), "proxies": Literal["both", "d18o", "other"]}
    monkeypatch.setattr(bigmacs, "Settings", dataclasses.make_dataclass("Settings", hints.items()))
    assert surface.breaks(recorded("settings"), surface.settings()) == [
        "setting seed is gone",
        "setting proxies no longer offers: value radiocarbon",
    ]


def test_hydra_keys_and_options_may_only_be_added(tmp_path):
    conf = shutil.copytree(CONF, tmp_path / "conf")
    (conf / "profile" / "matern32.yaml").unlink()
    demo = conf / "exp" / "demo_stack.yaml"
    demo.write_text(demo.read_text("utf-8").replace("cores:", "count:") + "needed: ???\n", "utf-8")
    assert surface.breaks(recorded("hydra_keys"), surface.hydra_keys(conf)) == [
        "hydra exp=demo_stack no longer offers: cores",
        "hydra exp=demo_stack now requires: needed",
        "hydra profile=matern32 is gone",
    ]
