"""The flags that name a command's input files and say how to read them."""

import argparse
import dataclasses

from bigmacs.cores import Project
from bigmacs.reading.inputs import read
from bigmacs.reading.options import PROXY_OPTIONS, ReadOptions

_PREFIX = "read_"


def add_read_arguments(parser: argparse.ArgumentParser) -> None:
    """Add INPUT... and a flag for each field of `ReadOptions`."""
    parser.add_argument(
        "inputs", nargs="+", metavar="INPUT", help="data files, a folder of them, a MATLAB run folder or a project file"
    )
    group = parser.add_argument_group("reading options", "Give a column by its header, or by position as '#3'.")
    proxies = parser.add_argument_group(
        "proxies", "Repeat --proxy for several. Give each other flag once for all, or once for each in the same order."
    )
    for option in dataclasses.fields(ReadOptions):
        several, paired = option.default == (), option.name in PROXY_OPTIONS
        (proxies if paired else group).add_argument(
            f"--{option.name.replace('_', '-')}",
            dest=_PREFIX + option.name,
            action="append" if several else "store",
            metavar=option.metadata["metavar"],
            help=option.metadata["help"] + (" (repeat the flag for several)" if several and not paired else ""),
        )


def read_arguments(arguments: argparse.Namespace) -> Project:
    """Read the project that a command's parsed inputs and reading flags name."""
    options = {option.name: getattr(arguments, _PREFIX + option.name) for option in dataclasses.fields(ReadOptions)}
    return read(arguments.inputs, **options)
