"""The checkpoint of a stack: what it must have been made with, and how one in an earlier format is read."""

import dataclasses
import hashlib
import os
from collections.abc import Mapping
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from bigmacs.data.cores import LATER_COLUMNS, TABLES
from bigmacs.errors import Note
from bigmacs.model.likelihoods.radiocarbon import StudentDates
from bigmacs.model.published.signal import RegimeSignal
from bigmacs.runs.preparation import Job
from bigmacs.settings import flatten
from sagpr.numerics.interpolation import interpolate
from sagpr.profiles.table import TableProfile
from sagpr.runtime.checkpoint import Checkpoint, Saved, describe, fingerprint, signal_prefixes

_PROFILE = "the starting profile"
# The tensors of a `GaussianProcessProfile` that run along its grid.
_TABULATED = ("0.mean", "0.sigma", "0.initial", "0.regression", "0.noise", "0.covered")


class StackCheckpoint(Checkpoint):
    """The checkpoint of a `job` that starts from `profile`. Where the work runs is free to change."""

    def __init__(self, path: str | os.PathLike[str], job: Job, profile: TableProfile) -> None:
        self.job, self.profile = job, profile
        self.priors = {
            f"the set of priors of {signal.name}": _digest(np.array(signal.fitted_constants()))
            for signal in job.signals
            if signal.fitted_constants()
        }
        super().__init__(path, _inputs(job) | self.priors)

    def load(self, identity: Mapping[str, Any]) -> tuple[dict[str, Tensor], dict[str, Any]] | None:
        found = super().load(identity)
        if found and found[1].get("afresh"):
            message = (
                f"The checkpoint was made with an earlier continuous model. Its stack, from round "
                f"{len(found[1]['changes'])}, is kept, and the cores are aligned to that afresh."
            )
            self.job.notes.append(Note(message, level="info"))
        return found

    def _migrate(self, saved: Saved, now: Mapping[str, Any]) -> Saved:
        if self.job.settings.model.name == "continuous":
            return self._keep_the_stack(saved, now)
        digests = {f"signal {signal.name}": fingerprint(signal, _as_in_format_1) for signal in self.job.signals}
        same = {key: now[key] for key, digest in digests.items() if saved.identity.get(key) == digest}
        return dataclasses.replace(saved, identity=saved.identity | same)

    def _keep_the_stack(self, saved: Saved, now: Mapping[str, Any]) -> Saved:
        """Formats 1 and 2 hold the signals of another model, so new ones take their place, and none has failed yet.

        Their digests cannot be made again. Those of the settings, the tables and the starting stack vouch for all that
        went into them but the calibration curves, which are compared with the stored ones.
        """
        then, prefixes = signal_prefixes(saved.identity), signal_prefixes(now)
        identity = {key: value for key, value in saved.identity.items() if key not in then}
        identity |= {key: now[key] for key in (*prefixes, *self.priors, _PROFILE)}
        tensors = _on_grid(saved.tensors, self.profile) | {"reference": saved.tensors["reference"]}
        for signal in self.job.signals:
            key, state = f"signal {signal.name}", signal.state_dict()
            tensors |= {prefixes[key] + name: tensor.clone() for name, tensor in state.items()}
            if key in then and not _same_curves(state, saved.tensors, then[key]):
                identity[key] = saved.identity[key]
        return Saved(saved.format_version, identity, tensors, saved.record | {"failures": {}, "afresh": True})


def _digest(*arrays: Any) -> str:
    return hashlib.sha256(b"".join(array.tobytes() for array in arrays)).hexdigest()


def _is_used(key: str, column: np.ndarray) -> bool:
    """A column that an earlier format lacks counts only where it says something, so that digests stay as they were."""
    return key not in LATER_COLUMNS or bool((column != LATER_COLUMNS[key]).any())


def _inputs(job: Job) -> dict[str, Any]:
    identity = {key: value for key, value in flatten(job.settings).items() if not key.startswith("executor.")}
    if job.stack is not None:
        identity["the starting stack"] = _digest(job.stack.age, job.stack.mean, job.stack.sigma)
    for core in job.inputs:
        for each in core.proxies:
            target = () if each.target is None else (each.target.age, each.target.value, each.target.age_error)
            arrays = (each.depth, each.value, np.array(each.sign or 0), *target)
            identity[f"the proxy {each.name} of {core.name}"] = _digest(*(part for part in arrays if part is not None))
        for name in TABLES:
            if len(table := getattr(core, name)):
                columns = [each for key, each in table.columns().items() if key != "origin" and _is_used(key, each)]
                identity[f"the {name} table of {core.name}"] = _digest(*columns)
        identity |= {
            f"{key} of {core.name}": value for key, value in flatten(core.settings).items() if value is not None
        }
    return identity


def _as_in_format_1(part: nn.Module) -> tuple[str, dict[str, Any]]:
    """A part of a `matlab` or `paper` signal, by the names that it had then."""
    name, plain = describe(part)
    if isinstance(part, RegimeSignal):
        assumes_top = plain.pop("assumption", None) is not None
        return "CoreSignal", plain | {"assumes_top": assumes_top}
    return "RadiocarbonEmission" if isinstance(part, StudentDates) else name, plain


def _same_curves(state: Mapping[str, Tensor], stored: Mapping[str, Tensor], prefix: str) -> bool:
    return all(
        prefix + name in stored and torch.equal(tensor.cpu(), stored[prefix + name])
        for name, tensor in state.items()
        if ".curve." in name
    )


def _on_grid(stored: Mapping[str, Tensor], profile: TableProfile) -> dict[str, Tensor]:
    """The stored profile's tensors. If the cores are now thought to reach other ages, they are read at those.

    Beyond the stored ages the starting stack stands.
    """
    tensors = {name: tensor for name, tensor in stored.items() if name.startswith("0.")}
    fresh = {f"0.{name}": tensor.cpu() for name, tensor in profile.state_dict().items()}
    old, new = tensors["0.grid"], fresh["0.grid"]
    if torch.equal(old, new):
        return tensors
    inside = (new > old[0] - 1e-9) & (new < old[-1] + 1e-9)
    for name in _TABULATED:
        rows = tensors[name].double().reshape(-1, len(old))
        read = torch.stack(list(interpolate(new, old, *rows))).squeeze(0)
        read = read > 0.5 if name == "0.covered" else read
        tensors[name] = read if name == "0.noise" else torch.where(inside, read, fresh[name])
    return tensors | {"0.grid": new.clone()}
