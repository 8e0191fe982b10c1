"""Checkpoints of the align-and-rebuild loop: one `.npz` file of plain arrays, replaced atomically."""

import dataclasses
import hashlib
import json
import os
import warnings
import zipfile
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from sagpr.runtime.files import replacing
from sagpr.settings import LoopSettings, SamplerSettings

FORMAT_VERSION = 3


class CheckpointError(ValueError):
    """A checkpoint that cannot be resumed from. The message says why."""


@dataclass(frozen=True)
class Saved:
    """What a checkpoint's file holds. The tensors of the profile begin with `0.`, and see `signal_prefixes`."""

    format_version: int
    identity: dict[str, Any]
    tensors: dict[str, Tensor]
    record: dict[str, Any]


def signal_prefixes(identity: Mapping[str, Any]) -> dict[str, str]:
    """For the key of each signal's digest in a run's `identity`, how the names of that signal's tensors begin."""
    keys = sorted(key for key in identity if key.startswith("signal "))
    return {key: f"{number}." for number, key in enumerate(keys, 1)}


def describe(part: nn.Module) -> tuple[str, dict[str, Any]]:
    """A module's class name and its own plain attributes."""
    plain = {k: v for k, v in vars(part).items() if isinstance(v, str | float | int | tuple) and k != "training"}
    return type(part).__name__, plain


def fingerprint(module: nn.Module, describe: Callable[[nn.Module], tuple[str, dict[str, Any]]] = describe) -> str:
    """A digest of a module's tensors, and of what `describe` says of each of its parts."""
    digest = hashlib.sha256()
    for name, plain in map(describe, module.modules()):
        digest.update(repr((name, sorted(plain.items()))).encode())
    for name, tensor in module.state_dict().items():
        digest.update(name.encode() + tensor.cpu().numpy().tobytes())
    return digest.hexdigest()


def restore(module: nn.Module, state: Mapping[str, Tensor]) -> None:
    """Like `load_state_dict`, but tensors may have changed their shapes."""
    for name, tensor in module.state_dict(keep_vars=True).items():
        tensor.data = state[name].to(tensor.device)


class Checkpoint:
    """A file that holds the state after the latest round. A run that finds it goes on from there.

    Args:
        path: The file.
        identity: Whatever else defines the run, by name, in values that JSON can hold. A checkpoint made with other
            values is refused.
    """

    def __init__(self, path: str | os.PathLike[str], identity: Mapping[str, Any] | None = None) -> None:
        self.path, self.identity = Path(path), dict(identity or {})

    def _identify(
        self,
        signals: Sequence[nn.Module],
        profile: nn.Module,
        couplings: Sequence[nn.Module],
        seed: int,
        sampler: SamplerSettings,
        loop: LoopSettings,
    ) -> dict[str, Any]:
        """The identity of the run that starts from these arguments of the loop."""
        groups = {"sampler": sampler, "loop": loop, "profile": getattr(profile, "settings", None)}
        settings = {
            f"{name}.{key}": value
            for name, group in groups.items()
            if dataclasses.is_dataclass(group)
            for key, value in vars(group).items()
        }
        digests = {f"signal {signal.name}": fingerprint(signal) for signal in signals}
        digests |= {f"coupling {number}": fingerprint(each) for number, each in enumerate(couplings, 1)}
        return {"seed": seed, **settings, "the starting profile": fingerprint(profile), **digests}

    def save(self, identity: Mapping[str, Any], tensors: Mapping[str, Tensor], record: Mapping[str, Any]) -> None:
        """Write the file. A kill at any moment leaves either the old one or the new one.

        A disk that refuses it only causes a warning: the run goes on, and the old file stays usable.
        """
        header = {"format_version": FORMAT_VERSION, "identity": {**identity, **self.identity}, "record": record}
        arrays: dict[str, Any] = {name: tensor.detach().cpu().numpy() for name, tensor in tensors.items()}
        try:
            with replacing(self.path) as file:
                np.savez(file, header=np.array(json.dumps(header)), **arrays)
        except OSError as error:
            message = f"Could not write the checkpoint {self.path} ({error.strerror}). The run goes on without it."
            warnings.warn(message, RuntimeWarning, stacklevel=2)

    def load(self, identity: Mapping[str, Any]) -> tuple[dict[str, Tensor], dict[str, Any]] | None:
        """The tensors and the record that were saved, or None if there is no file.

        Raises:
            CheckpointError: If the file is damaged, from a newer release, or from a run that differs from this one.
        """
        if not self.path.exists():
            return None
        try:
            with self.path.open("rb") as file, np.load(file, allow_pickle=False) as arrays:
                header = json.loads(str(arrays["header"]))
                tensors = {name: torch.from_numpy(arrays[name]) for name in arrays.files if name != "header"}
        except PermissionError as error:
            raise CheckpointError(f"There is no permission to read the checkpoint {self.path}.") from error
        except (OSError, ValueError, KeyError, EOFError, TypeError, zipfile.BadZipFile) as error:
            raise CheckpointError(f"{self.path} is not a readable checkpoint. Delete it to start afresh.") from error
        if header["format_version"] > FORMAT_VERSION:
            raise CheckpointError(f"{self.path} has format {header['format_version']}, from a newer release.")
        now = json.loads(json.dumps({**identity, **self.identity}))
        saved = Saved(header["format_version"], header["identity"], tensors, header["record"])
        if saved.format_version < FORMAT_VERSION:
            saved = self._migrate(saved, now)
        then = saved.identity
        # The caller's own names come first: they are closer to what a user changed.
        changed = [key for key in {**self.identity, **now, **then} if then.get(key) != now.get(key)]
        changed = [key for key in changed if key in self.identity] or changed
        if changed:
            differences = "; ".join(_difference(key, then, now) for key in changed[:5])
            raise CheckpointError(f"Cannot resume from {self.path}: {differences}. Undo that, or delete the file.")
        return saved.tensors, saved.record

    def _migrate(self, saved: Saved, now: Mapping[str, Any]) -> Saved:
        """An older format as a run whose identity is `now` would have saved it. What truly differs must still differ.

        The modules of this package have the digests and tensors that they had in formats 1 and 2, so they need nothing.
        """
        return saved


def _difference(key: str, then: Mapping[str, Any], now: Mapping[str, Any]) -> str:
    if key not in then or key not in now:
        return f"{key} was {'added' if key in now else 'removed'}"
    is_digest = isinstance(now[key], str) and len(now[key]) == 64
    return f"{key} has changed" if is_digest else f"{key} was {then[key]!r} and is now {now[key]!r}"
