"""Run the experiments' command line in this process, which saves importing torch each time."""

import json
import sys
from pathlib import Path
from unittest import mock

import pytest

from experiments.run import main


def run(*arguments):
    with mock.patch.object(sys, "argv", ["run.py", *map(str, arguments)]):
        main()


def metrics(out):
    return json.loads((Path(out) / "metrics.json").read_text("utf-8"))


def scores(folder, name, *overrides):
    run(f"+exp={name}", f"out={folder}", "executor=serial", *overrides)
    return metrics(folder)["scores"]


def aim(reached, miss):
    """End a test with an aim that the model is known to miss, so that every run reports it until it is reached."""
    if not reached:
        pytest.xfail(miss)
