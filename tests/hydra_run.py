"""Run the experiments' command line in this process, which saves importing torch each time."""

import contextlib
import io
import json
import re
import sys
from pathlib import Path
from unittest import mock

import pytest

from experiments.run import main


def run(*arguments):
    if sys.version_info >= (3, 14):
        pytest.skip("Hydra 1.3 does not start on Python 3.14")
    with mock.patch.object(sys, "argv", ["run.py", *map(str, arguments)]):
        main()


@contextlib.contextmanager
def refused(message, code=1):
    """Expect a plain error that matches `message`, and this exit code."""
    with contextlib.redirect_stderr(io.StringIO()) as said, pytest.raises(SystemExit) as leaving:
        yield
    assert leaving.value.code == code
    assert re.search(f"^Error: .*{message}", said.getvalue(), re.M | re.S), said.getvalue()


def metrics(out):
    return json.loads((Path(out) / "metrics.json").read_text("utf-8"))


def scores(folder, name, *overrides):
    run(f"+exp={name}", f"out={folder}", "executor=serial", *overrides)
    return metrics(folder)["scores"]
