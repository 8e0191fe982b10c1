"""What users store: a project's files, results and checkpoints. Each release's own are in the folder of its name."""

import dataclasses
import hashlib
from collections.abc import Mapping
from pathlib import Path

import numpy as np

import bigmacs

HERE = Path(__file__).parent
RELEASES = sorted(file.parent for file in HERE.glob("*/surface.json"))
# One result of `align`, and one of `build_stack` for each kind of sedimentation prior.
ALIGNED, STACKED = "aligned", ("continuous", "matlab")
# A checkpoint holds its cores' calibration curves, so the stacks take only the cores whose curve is made up.
STACKED_CORES = ("North", "Côte 2")
PROXY_CORES = ("East", "West")
# The cores and the arguments of each recorded stack. a9cb058 has no stack of a proxy.
STACKS = {model: (STACKED_CORES, {"model": model}) for model in STACKED} | {"proxy": (PROXY_CORES, {"proxy": "SST"})}


def contents(value, path="result"):
    """Everything that a result holds, by path. An array is its shape and a digest, so equality is to the last bit."""
    if dataclasses.is_dataclass(value):
        parts = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    elif isinstance(value, Mapping):
        parts = {"keys": list(value), **value}
    elif isinstance(value, tuple):
        parts = {"count": len(value), **dict(enumerate(value))}
    elif isinstance(value, np.ndarray):
        data = "\0".join(value.tolist()).encode() if value.dtype.kind == "U" else value.astype("<f8").tobytes()
        return {path: f"{list(value.shape)} {hashlib.sha256(data).hexdigest()[:16]}"}
    else:
        return {path: value}
    return {key: leaf for name, part in parts.items() for key, leaf in contents(part, f"{path}.{name}").items()}


def of_signal_fit(fit):
    """What a `SignalFit` offers that must come back from its file to the last bit."""
    signals = {
        name: {
            "draws": alignment.draws.numpy(),
            "positions": alignment.signal.positions.numpy(),
            "channels": tuple(
                {key: getattr(channel, key).numpy() for key in ("positions", "values", "weights")}
                for channel in alignment.signal.emission.channels()
                if not channel.absolute
            ),
        }
        for name, alignment in fit.alignments.items()
    }
    return {key: getattr(fit, key) for key in ("choices", "warnings", "changes", "converged")} | {"signals": signals}


def published_draws(inputs):
    """By run and core, the draws of the published models that no stored result holds."""
    project = bigmacs.read(inputs / "project.toml", core=STACKED_CORES)
    results = {f"align {model}": bigmacs.align(project, model=model) for model in ("matlab", "paper")}
    results["stack paper"] = bigmacs.build_stack(project, model="paper")
    return {f"{run} {name}": result[name].draws for run, result in results.items() for name in STACKED_CORES}


def lost(recorded, now):
    """The paths of `recorded` that `now` lacks or differs at. It may hold more."""
    return [path for path, value in recorded.items() if path not in now or now[path] != value]
