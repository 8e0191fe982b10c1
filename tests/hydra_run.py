"""Run the experiments' command line in this process, which saves importing torch each time."""

import json
import sys
from pathlib import Path
from unittest import mock

from experiments.run import main


def run(*arguments):
    with mock.patch.object(sys, "argv", ["run.py", *map(str, arguments)]):
        main()


def metrics(out):
    return json.loads((Path(out) / "metrics.json").read_text("utf-8"))
