"""`bigmacs-experiment` is `python -m experiments.run`, also where someone's own `experiments` would hide ours.

It stands outside that package because it must run before the package is imported.
"""

import os
import sys
from importlib.machinery import PathFinder
from pathlib import Path

_HOME = Path(__file__).resolve().parent


def _holds_another(entry: str) -> bool:
    """Whether this entry of `sys.path` has its own `experiments`. One without `__init__.py` hides nothing."""
    spec = PathFinder.find_spec("experiments", [entry])
    return bool(spec and spec.origin and Path(entry).resolve() != _HOME)


def main() -> None:
    """Run what the command line asks for."""
    sys.path.append(os.getcwd())  # For the user's own classes, as under `python -m`.
    if any(map(_holds_another, sys.path)):
        sys.path.insert(0, str(_HOME))
        # Subprocesses and a cluster's workers build their path anew, and would start it with the working directory.
        paths = str(_HOME), os.environ.get("PYTHONPATH"), os.getcwd()
        os.environ.update(PYTHONPATH=os.pathsep.join(filter(None, paths)), PYTHONSAFEPATH="1")
    from experiments import run

    run.main()


if __name__ == "__main__":
    main()
