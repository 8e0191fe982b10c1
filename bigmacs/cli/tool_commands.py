"""The commands that do not sample."""

import argparse
import dataclasses
import json
from pathlib import Path

import bigmacs
from bigmacs.cli.reading_flags import read_arguments
from bigmacs.cli.setting_flags import chosen_settings
from bigmacs.cli.summary import as_json, describe, refusals
from bigmacs.cli.terminal import say
from bigmacs.data.curves import Curve
from bigmacs.errors import InputError
from bigmacs.reading import read_curve
from bigmacs.writing.folder import amend_folder, atomic_folder


def check(arguments: argparse.Namespace) -> int:
    """Read the input and say what was understood, without dating anything."""
    settings, project = chosen_settings(arguments), read_arguments(arguments)
    project = dataclasses.replace(project, settings={**project.settings, **settings})
    say(json.dumps(as_json(project)) if arguments.json else describe(project))
    refused = len(refusals(project))
    return 0 if not refused else 1 if refused < len(project.cores) else 2


def calibrate(arguments: argparse.Namespace) -> int:
    """Calibrate one radiocarbon date. Ages and errors are in years."""
    years = arguments.age, arguments.error, arguments.delta_r_years, arguments.delta_r_error_years
    if small := [value for value in years if 0 < abs(value) < 1]:
        raise InputError(f"This command takes years, but {small[0]:g} looks like kyr.")
    age, error, reservoir, reservoir_error = (value / 1000 for value in years)
    path = Path(arguments.curve)
    curve = read_curve(path) if path.suffix or path.is_file() else Curve.named(arguments.curve)
    date = bigmacs.calibrate(
        age, error, curve, reservoir=reservoir, reservoir_error=reservoir_error, student_t=arguments.student_t
    )
    if date.truncated:
        say(f"Warning: the date runs off the end of {date.curve}, so its range is cut short on that side.", error=True)
    median, mean = round(1000 * date.median), round(1000 * date.mean)
    regions = {
        percent: [
            (round(1000 * young), round(1000 * old), round(p, 4)) for young, old, p in date.regions(percent / 100)
        ]
        for percent in (68, 95)
    }
    if arguments.json:
        figures = {"curve": date.curve, "median": median, "mean": mean, "truncated": date.truncated}
        say(json.dumps({"unit": "cal yr BP", **figures, "regions": regions}))
        return 0
    law = "Student-t ({:g}, {:g})".format(*arguments.student_t) if arguments.student_t else "Gaussian"
    say("{:g} ± {:g} 14C years, ΔR {:g} ± {:g}".format(*years) + f", on {date.curve}, {law}")
    say(f"median {median} cal BP\nmean {mean} cal BP")
    for percent, ranges in regions.items():
        listed = ", ".join(f"{young} to {old} ({p:.1%})" for young, old, p in ranges)
        say(f"{percent}% highest-density region: {listed}")
    return 0


def report(arguments: argparse.Namespace) -> int:
    """Draw the figures and report.html again from a saved result."""
    from bigmacs.report import write_report
    from bigmacs.writing.netcdf import FILE_NAME

    result, path = bigmacs.load(arguments.result), Path(arguments.result).expanduser()
    file = path / FILE_NAME if path.is_dir() else path
    out = Path(arguments.out or file.parent).expanduser()
    its_own = (out / FILE_NAME).resolve() == file.resolve()
    with amend_folder(out) if its_own else atomic_folder(out, arguments.overwrite) as folder:
        write_report(result, folder)
    say(f"Open {out / 'report.html'}")
    return 0


def download(arguments: argparse.Namespace) -> int:
    """Fill a folder with the published stacks and cores, for use offline."""
    folder = bigmacs.download(Path(arguments.folder).expanduser())
    say(f"The files are in {folder}. To use them, set BIGMACS_DATA={folder.resolve()}")
    return 0
