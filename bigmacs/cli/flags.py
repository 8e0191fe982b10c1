"""The flags that several commands share: the input files, how to read them, and the settings."""

import argparse
import dataclasses
import json
from typing import Any

from bigmacs.cores import Project
from bigmacs.errors import InputError
from bigmacs.reading.inputs import read
from bigmacs.reading.options import PROXY_OPTIONS, TIE_OPTIONS, ReadOptions
from bigmacs.settings import Settings, update

_PREFIX = "read_"
_FLAGS = {"seed": "seed", "executor": "executor.kind", "workers": "executor.workers", "device": "device"}


def add_read_arguments(parser: argparse.ArgumentParser) -> None:
    """Add INPUT... and a flag for each field of `ReadOptions`."""
    inputs_help = "data files, a folder of them, a MATLAB run folder or a project file"
    parser.add_argument("inputs", nargs="+", metavar="INPUT", help=inputs_help)
    group = parser.add_argument_group("reading options", "Give a column by its header, or by position as '#3'.")
    pairing = "Repeat --proxy for several. Give each other flag once for all, or once for each in the same order."
    proxies = parser.add_argument_group("proxies", pairing)
    ties = parser.add_argument_group("ties", "Without any of these flags, tie points are read as calendar ages.")
    for option in dataclasses.fields(ReadOptions):
        several, paired = option.default == (), option.name in PROXY_OPTIONS
        (proxies if paired else ties if option.name in TIE_OPTIONS else group).add_argument(
            f"--{option.name.replace('_', '-')}",
            dest=_PREFIX + option.name,
            action="append" if several else "store",
            metavar=option.metadata["metavar"],
            help=option.metadata["help"] + (" (repeat the flag for several)" if several and not paired else ""),
        )


def read_arguments(arguments: argparse.Namespace) -> Project:
    """Read the input files on the command line into a `Project` of cores, as the reading flags direct."""
    options = {option.name: getattr(arguments, _PREFIX + option.name) for option in dataclasses.fields(ReadOptions)}
    return read(arguments.inputs, **options)


def chosen_settings(arguments: argparse.Namespace) -> dict[str, Any]:
    """The settings on the command line, by key such as `sampler.draws`. Flags such as `--seed` outrank `--set`."""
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
