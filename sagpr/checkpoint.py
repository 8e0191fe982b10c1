"""Checkpoints of the align-and-rebuild loop: one `.npz` file of plain arrays, replaced atomically."""

import hashlib
import json
import os
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

FORMAT_VERSION = 1


class CheckpointError(ValueError):
    """A checkpoint that cannot be resumed from. The message says why."""


def fingerprint(module: nn.Module) -> str:
    """A digest of a module's classes, plain attributes and tensors."""
    digest = hashlib.sha256()
    for part in module.modules():
        plain = {k: v for k, v in vars(part).items() if isinstance(v, str | float | int | tuple) and k != "training"}
        digest.update(repr((type(part).__name__, sorted(plain.items()))).encode())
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

    def save(self, identity: Mapping[str, Any], tensors: Mapping[str, Tensor], record: Mapping[str, Any]) -> None:
        """Write the file. A kill at any moment leaves either the old one or the new one."""
        header = {"format_version": FORMAT_VERSION, "identity": {**identity, **self.identity}, "record": record}
        arrays: dict[str, Any] = {name: tensor.detach().cpu().numpy() for name, tensor in tensors.items()}
        self.path.parent.mkdir(parents=True, exist_ok=True)
        partial = self.path.with_name(self.path.name + ".partial")
        with partial.open("wb") as file:
            np.savez(file, header=np.array(json.dumps(header)), **arrays)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(self.path)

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
        except (OSError, ValueError, KeyError, EOFError, TypeError, zipfile.BadZipFile) as error:
            raise CheckpointError(f"{self.path} is not a readable checkpoint. Delete it to start afresh.") from error
        if header["format_version"] > FORMAT_VERSION:
            raise CheckpointError(f"{self.path} has format {header['format_version']}, from a newer release.")
        then, now = header["identity"], json.loads(json.dumps({**identity, **self.identity}))
        # The caller's own names come first: they are closer to what a user changed.
        changed = [key for key in {**self.identity, **now, **then} if then.get(key) != now.get(key)]
        changed = [key for key in changed if key in self.identity] or changed
        if changed:
            differences = "; ".join(_difference(key, then, now) for key in changed[:5])
            raise CheckpointError(f"Cannot resume from {self.path}: {differences}. Undo that, or delete the file.")
        return tensors, header["record"]


def _difference(key: str, then: Mapping[str, Any], now: Mapping[str, Any]) -> str:
    if key not in then or key not in now:
        return f"{key} was {'added' if key in now else 'removed'}"
    is_digest = isinstance(now[key], str) and len(now[key]) == 64
    return f"{key} has changed" if is_digest else f"{key} was {then[key]!r} and is now {now[key]!r}"
