"""The settings that a command's flags ask for."""

import argparse
import json
from typing import Any

from bigmacs.errors import InputError
from bigmacs.settings import Settings, update

_FLAGS = {"seed": "seed", "executor": "executor.kind", "workers": "executor.workers", "device": "device"}


def chosen_settings(arguments: argparse.Namespace) -> dict[str, Any]:
    """The changes of settings, by dotted key, from `--set` and from flags such as `--seed`, which outrank it."""
    changes = dict(map(_assignment, arguments.set))
    changes |= {key: value for flag, key in _FLAGS.items() if (value := getattr(arguments, flag, None)) is not None}
    update(Settings(), changes)  # A mistake is refused now, not after the input is read and torch imported.
    return changes


def _assignment(text: str) -> tuple[str, Any]:
    key, equals, value = (part.strip() for part in text.partition("="))
    if not (key and equals):
        raise InputError(f"--set takes KEY=VALUE, such as sampler.draws=2000, not {text!r}.")
    if value.startswith("["):
        try:
            return key, json.loads(value)
        except ValueError:
            example = """'["--gres=gpu:1", "--qos=long"]'""" if key == "executor.directives" else "[[1, 2], [3, 4]]"
            raise InputError(f"Setting {key} cannot be {value!r}. Write a list as {example}.") from None
    return key, None if value.lower() in ("none", "null") else value
