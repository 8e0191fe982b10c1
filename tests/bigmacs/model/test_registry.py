"""The registries of models and of likelihoods."""

import ast
import typing
from pathlib import Path

import pytest

import bigmacs.runs
from bigmacs import Ages, Core, Hiatuses, ModelSettings, Radiocarbon, Settings
from bigmacs.model.likelihoods import LIKELIHOODS, without_dates
from bigmacs.model.registry import MODELS
from bigmacs.runs.preparation import make_signal
from sagpr import AnchorEmission

CORE = Core("A", radiocarbon=Radiocarbon([0.1, 1], [2, 9], 0.1), ages=Ages([0.5], 5, 1), hiatuses=Hiatuses([0.7], 1, 1))


def test_every_model_that_the_settings_allow_is_registered():
    assert set(MODELS) == set(typing.get_args(typing.get_type_hints(ModelSettings)["name"]))


def test_the_runs_import_no_model():
    for path in Path(bigmacs.runs.__file__).parent.glob("*.py"):
        imports = [node for node in ast.walk(ast.parse(path.read_bytes())) if isinstance(node, ast.ImportFrom)]
        names = {part for node in imports for part in (*node.module.split("."), *(each.name for each in node.names))}
        assert not names & {"continuous", "published"}, path.name


@pytest.mark.parametrize("model", MODELS)
def test_a_registered_likelihood_is_a_channel_in_every_model(model, monkeypatch):
    channel = AnchorEmission([0.5], [6.0], [0.1])
    monkeypatch.setitem(LIKELIHOODS, "ages", lambda positions, table: [channel])
    signal = make_signal(CORE, None, Settings(model=ModelSettings(name=model)), [])
    assert signal.emission.channels() == [*signal.dates, channel]


def test_a_core_without_its_dates_keeps_its_other_tables():
    assert [kind for kind, table in without_dates(CORE).tables().items() if len(table)] == ["hiatuses"]
