"""The commands and their flags."""

import argparse
import importlib.metadata
from collections.abc import Callable

from bigmacs.cli import run_commands, tool_commands
from bigmacs.cli.flags import add_read_arguments
from bigmacs.data import ZONES
from bigmacs.data.activity import unit_named
from bigmacs.model.registry import MODELS


def build_parser() -> argparse.ArgumentParser:
    """The argument parser of the `bigmacs` command. The parsed arguments' `run` is the chosen command's function."""
    parser = argparse.ArgumentParser(
        prog="bigmacs",
        description="Date sediment cores by radiocarbon, benthic δ18O or any other proxy, and build stacks.",
        epilog="Start with `bigmacs check FILE...`. Each command has its own --help.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"bigmacs {_version()}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)

    def command(run: Callable[[argparse.Namespace], int]) -> argparse.ArgumentParser:
        sub = commands.add_parser(run.__name__, help=run.__doc__, description=run.__doc__, allow_abbrev=False)
        sub.set_defaults(run=run)
        return sub

    check = command(tool_commands.check)
    check.add_argument("--json", action="store_true", help="print the data as JSON, in m and kyr")
    check.add_argument("--model", choices=MODELS, help="the model that is to date it (default: continuous)")
    check.add_argument("--stack", metavar="NAME|FILE", help="the stack that it is to be aligned to")
    _add_set(check)
    add_read_arguments(check)

    for run in (run_commands.align, run_commands.stack):
        sub = command(run)
        sub.add_argument("--out", required=True, metavar="DIR", help="the folder for the result")
        sub.add_argument("--model", choices=MODELS, help="the model (default: continuous)")
        if run is run_commands.stack:
            sub.add_argument("--resume", action="store_true", help="go on from DIR.checkpoint.npz, if there is one")
            default = "the first --proxy; else benthic δ18O, or the only proxy"
            sub.add_argument("--of", metavar="NAME", help=f"the proxy to stack, or d18o (default: {default})")
        _add_run_flags(sub)

    validate = command(run_commands.validate)
    validate.add_argument("--out", metavar="DIR", help="a folder for the tables and the calibration plot")
    validate.add_argument("--model", choices=MODELS, action="append", help="a model to compare (default: all three)")
    validate.add_argument("--folds", type=int, default=3, metavar="K", help="how many folds (default: 3)")
    _add_run_flags(validate)

    _add_calibrate_flags(command(tool_commands.calibrate))

    report = command(tool_commands.report)
    report.add_argument("result", metavar="RESULT", help="a result's folder, or its results.nc")
    report.add_argument("--out", metavar="DIR", help="another folder to draw into (default: the result's own)")
    report.add_argument("--overwrite", action="store_true", help="replace an earlier result in that other folder")

    command(tool_commands.download).add_argument("folder", metavar="DIR", help="the folder; name it in BIGMACS_DATA")
    return parser


def _version() -> str:
    try:
        return importlib.metadata.version("bigmacs")
    except importlib.metadata.PackageNotFoundError:
        return "(not installed)"


def _add_set(parser: argparse.ArgumentParser) -> None:
    set_help = "any setting, such as sampler.draws=2000 (repeat the flag for several)"
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE", help=set_help)


def _add_run_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    stack_help = "for benthic δ18O: a stack such as DNEA or LR04, a table, or a result's folder"
    add("--stack", metavar="NAME|FILE", help=stack_help)
    add("--seed", type=int, metavar="N", help="repeats a run on the same CPU and libraries (default: 0)")
    _add_set(parser)
    add("--no-report", action="store_true", help="draw no figures or page")
    add("--overwrite", action="store_true", help="replace an earlier result in DIR")
    add("--executor", choices=("auto", "serial", "processes", "dask", "slurm"), help="where to run (default: auto)")
    add("--workers", type=int, metavar="N", help="how many worker processes; under slurm, jobs")
    add("--device", metavar="NAME", help="the torch device (default: cpu)")
    add("--quiet", action="store_true", help="print only warnings and errors")
    add_read_arguments(parser)


def _add_calibrate_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("age", type=float, metavar="AGE", help="the 14C age in years, or the measurement in --unit")
    add("error", type=float, metavar="ERROR", help="its 1σ error")
    unit_help = "the unit of a date that is no age; F14C is the fraction modern"
    add("--unit", type=unit_named, metavar="F14C|pMC", help=unit_help)
    add("--curve", metavar="NAME|FILE", help="Marine20, IntCal20, SHCal20, their 13s, a mix of two, or a file")
    add("--post-bomb", metavar="|".join(ZONES), help="the site's zone, for a date after 1950")
    add("--delta-r-years", "--delta-r", type=float, default=0.0, metavar="YEARS", help="ΔR (default: 0)")
    add("--delta-r-error-years", "--delta-r-error", type=float, default=0.0, metavar="YEARS", help="its 1σ error")
    add("--student-t", type=float, nargs=2, metavar=("A", "B"), help="use a Student-t such as 3 4, not a Gaussian")
    add("--json", action="store_true", help="print JSON, in years")
