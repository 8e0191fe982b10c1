"""Record the installed release in a new folder: `python -m released.record NAME`. See docs/releases.md."""

import dataclasses
import json
import shutil
import sys
import tempfile
from pathlib import Path
from unittest import mock

import numpy as np
from released import stored, surface

import bigmacs
import sagpr

_SAVED_ROUND = 2
# Every key of a project file, every table of a core, a row that is set aside, and a core that fails.
_PROJECT = """\
stack = "start.txt"

[settings]
seed = 7
sampler = { draws = 100, learning_draws = 30, max_iterations = 3 }
loop = { min_rounds = 4, max_rounds = 4 }
profile = { inducing_spacing = 1.0, output_spacing = 0.5 }
executor.kind = "serial"

[[cores]]
name = "North"
files = ["north.csv", { path = "north_dates.csv", curve = "curve.txt" }]
ages = [{ depth_m = 0.02, age_kyr = 1.5, error_kyr = 0.5, kind = "uniform" }]
hiatuses = [{ depth_m = 0.52, length_kyr = 1.0, error_kyr = 0.8 }]
boundaries = [0.75]
extra_depths_m = [0.333]
settings = { max_age = 35, end_depth = 0.97 }

[[cores]]
name = "Côte 2"
files = ["cote.csv"]
ages = [
    { depth_m = 0.0, age_kyr = 2.0, error_kyr = 0.3 },
    { depth_m = 0.6, age_kyr = 10.0, error_kyr = 0.0, kind = "older_than" },
    { depth_m = 1.0, age_kyr = 24.0, error_kyr = 0.5 },
]
slumps = [{ top_m = 0.41, bottom_m = 0.44 }]

[[cores]]
name = "Dates only"
radiocarbon_dates = [
    { depth_m = 0.1, age_kyr = 2.5, error_kyr = 0.04, curve = "Marine20", delta_r_kyr = 0.1, delta_r_error_kyr = 0.05 },
    { depth_m = 0.4, age_kyr = 5.1, error_kyr = 0.05, curve = "IntCal20" },
    { depth_m = 0.7, age_kyr = 8.6, error_kyr = 0.06, curve = "Marine20" },
]

[[cores]]
name = "One date"
radiocarbon_dates = [{ depth_m = 0.1, age_kyr = 2.5, error_kyr = 0.04, curve = "Marine20" }]
extra_depths_m = [0.5]
"""


def _write_inputs(folder):
    random = np.random.default_rng(0)

    def write(name, header, *columns):
        np.savetxt(folder / name, np.c_[np.broadcast_arrays(*columns)], "%.6g", ",", header=header, comments="")

    def climate(age):
        return 4.1 + 0.8 * np.tanh((age - 13) / 4) + 0.1 * np.sin(age)

    def radiocarbon(age):
        return np.round(400 + 880 * age + 100 * np.sin(age))

    folder.mkdir()
    age, depth, dated = np.arange(41.0), np.linspace(0, 1, 21), np.array([0.1, 0.35, 0.6, 0.9])
    write("start.txt", "age (kyr),mean,sigma", age, climate(age).round(3), 0.2)
    write("curve.txt", "calendar age (yr),14C age (yr),sigma", 1000 * age, radiocarbon(age), 50)
    write("north_dates.csv", "depth (m),14C age (yr),14C error (yr)", dated, radiocarbon(1 + 26 * dated), 80)
    for name, ages, shift in (("north.csv", 1 + 26 * depth, 0.1), ("cote.csv", 2 + 22 * depth, -0.1)):
        write(name, "depth (m),d18O", depth, random.normal(climate(ages) + shift, 0.08).round(2))
    (folder / "project.toml").write_text(_PROJECT, encoding="utf-8")
    return folder / "project.toml"


def _write_json(path, sections):
    """One line for each entry, so that the file can be searched and compared."""

    def block(entries):
        lines = (f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in entries.items())
        return "{\n" + ",\n".join(lines) + "\n}"

    parts = (f"{json.dumps(name)}: {block(entries)}" for name, entries in sections.items())
    path.write_text("{\n" + ",\n".join(parts) + "\n}\n", encoding="utf-8")


def _align(project):
    """With a starting guess, the one table that a project file cannot give."""
    first, *others = project.cores
    guessed = dataclasses.replace(first, initial_ages=bigmacs.Ages([0.1, 0.9], [3.5, 24.5]))
    return bigmacs.align(dataclasses.replace(project, cores=(guessed, *others)))


def _stack(project, model, scratch, kept):
    """An unbroken run, with a copy in `kept` of the checkpoint that it made midway."""
    save, saves = sagpr.Checkpoint.save, []

    def save_and_keep(checkpoint, *state):
        saves.append(save(checkpoint, *state))
        if len(saves) == _SAVED_ROUND:
            shutil.copyfile(checkpoint.path, kept)

    with mock.patch.object(sagpr.Checkpoint, "save", save_and_keep):
        return bigmacs.build_stack(project, model=model, checkpoint=scratch / kept.name)


def record(folder):
    """Write a release's surface, and the files that it stores, into the new `folder`."""
    folder.mkdir()
    file = _write_inputs(folder / "inputs")
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        results = {stored.ALIGNED: _align(bigmacs.read(file))}
        for model in stored.STACKED:
            project = bigmacs.read(file, core=stored.STACKED_CORES)
            results[model] = _stack(project, model, scratch, folder / f"{model}.checkpoint.npz")
        for run, result in results.items():
            (folder / run).mkdir()
            shutil.copyfile(result.save(scratch / run, report=False) / "results.nc", folder / run / "results.nc")
    # From the results in memory, so that what is expected owes nothing to the code that saves and loads.
    held = {run: stored.contents(dataclasses.replace(result, timings={})) for run, result in results.items()}
    _write_json(folder / "contents.json", held)
    _write_json(folder / "surface.json", {name: part() for name, part in surface.PARTS.items()})


if __name__ == "__main__":
    (release,) = sys.argv[1:]
    print(f"Recording {Path(bigmacs.__file__).parent}")
    record(stored.HERE / release)
