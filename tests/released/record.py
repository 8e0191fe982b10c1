"""Record the installed release in a new folder: `python -m released.record NAME`. See docs/releases.md."""

import contextlib
import dataclasses
import json
import shutil
import sys
import tempfile
from pathlib import Path
from unittest import mock

import numpy as np
from released import plain, stored, surface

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
latitude = 41.5
longitude = -12.25
elevation = -3100
archive = "marine sediment"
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
    { depth_m = 1.0, age_kyr = 24.0, error_kyr = 0.5, thickness_m = 0.02, depth_error_m = 0.005 },
]
slumps = [{ top_m = 0.41, bottom_m = 0.44 }]

[[cores]]
name = "Dates only"
radiocarbon_dates = [
    { depth_m = 0.1, age_kyr = 2.5, error_kyr = 0.04, curve = "Marine20", delta_r_kyr = 0.1, delta_r_error_kyr = 0.05 },
    { depth_m = 0.4, age_kyr = 5.1, error_kyr = 0.05, curve = "IntCal20" },
    { depth_m = 0.7, age_kyr = 8.6, error_kyr = 0.06, curve = "Marine20" },
    { depth_m = 0.8, f14c = 0.3, f14c_error = 0.003, curve = "60% Marine20 + 40% IntCal20", thickness_m = 0.02 },
    { depth_m = 0.9, pmc = 26.0, pmc_error = 0.3, curve = "Marine20", depth_error_m = 0.01 },
]
settings = { priors = "priors.json", shared_delta_r = 0.5 }

[[cores]]
name = "East"
files = ["east.csv", { path = "east_dates.csv", curve = "curve.txt", delta_r_years = 50, delta_r_error_years = 40 }]
proxies = [
    { column = "SST", target = "ice.csv", sign = 1 },
    { column = "ln(Fe/Ca)", name = "Iron", target = "ice.csv" },
]

[[cores]]
name = "West"
files = ["west.csv", { path = "west_dates.csv", curve = "curve.txt" }]
proxy = "SST"
target = "ice.csv"
sign = "+"

[[cores]]
name = "Tied"
files = [{ path = "tied.csv", tie_age = "age (kyr)", tie_error_years = 200 }]
tie_target = "ice.csv"
ties = [{ depth_m = 0.9, age_kyr = 21.0, error_kyr = 0.3, target = "ice.csv" }]
ages = [{ depth_m = 0.0, age_kyr = 2.0, error_kyr = 0.3 }]

[[cores]]
name = "One date"
radiocarbon_dates = [{ depth_m = 0.1, age_kyr = 2.5, error_kyr = 0.04, curve = "Marine20" }]
extra_depths_m = [0.5]

[[cores]]
name = "Contradictory"
ages = [{ depth_m = 0.1, age_kyr = 9.0, kind = "older_than" }, { depth_m = 0.5, age_kyr = 3.0, kind = "younger_than" }]
"""


def _write_inputs(folder):
    random = np.random.default_rng(0)

    def write(name, header, *columns):
        np.savetxt(folder / name, np.c_[np.broadcast_arrays(*columns)], "%.6g", ",", header=header, comments="")

    def climate(age):
        return 4.1 + 0.8 * np.tanh((age - 13) / 4) + 0.1 * np.sin(age)

    def ice(age):
        return np.sin(0.9 * age) + 0.7 * np.sin(2.3 * age + 1) + np.tanh((age - 14) / 3)

    def radiocarbon(age):
        return np.round(400 + 880 * age + 100 * np.sin(age))

    folder.mkdir()
    age, depth, dated = np.arange(41.0), np.linspace(0, 1, 21), np.array([0.1, 0.35, 0.6, 0.9])
    write("start.txt", "age (kyr),mean,sigma", age, climate(age).round(3), 0.2)
    write("curve.txt", "calendar age (yr),14C age (yr),sigma", 1000 * age, radiocarbon(age), 50)
    columns = "depth (m),14C age (yr),14C error (yr)"
    write(
        "north_dates.csv",
        f"{columns},thickness (m),depth error (m)",
        dated,
        radiocarbon(1 + 26 * dated),
        80,
        0.01,
        0.002,
    )
    for name, ages, shift in (("north.csv", 1 + 26 * depth, 0.1), ("cote.csv", 2 + 22 * depth, -0.1)):
        write(name, "depth (m),d18O", depth, random.normal(climate(ages) + shift, 0.08).round(2))
    age, depth = np.arange(161) / 4, np.linspace(0, 1, 61)
    write("ice.csv", "age (kyr),d18O ice,age error (kyr)", age, (ice(age) - 38).round(2), 0.02 * age)
    for name, top, span in (("east", 3, 21), ("west", 5, 24)):
        sst, iron = (random.normal(mean + size * ice(top + span * depth), 0.3) for mean, size in ((15, 2), (1, -1)))
        write(f"{name}.csv", "depth (m),SST,ln(Fe/Ca)", depth, sst.round(2), iron.round(2))
        write(f"{name}_dates.csv", columns, dated, radiocarbon(top + span * dated), 80)
    write("tied.csv", "depth (m),age (kyr)", [0.3, 0.6], [8.0, 15.0])
    (folder / "priors.json").write_text(json.dumps(_priors(), indent=1) + "\n", encoding="utf-8")
    (folder / "project.toml").write_text(_PROJECT, encoding="utf-8")
    return folder / "project.toml"


def _priors():
    """A file of priors in the release's own format, with dates that scatter far more than under the shipped ones."""
    from bigmacs.model.continuous.priors import SHIPPED, priors_file, read_priors

    constants = read_priors(SHIPPED)["marine"]._replace(noise=0.4, wide_noise=0.9)
    return priors_file({"marine": (constants, {"cores": 5, "dates": 40})})


def _write_json(path, sections):
    """One line for each entry, so that the file can be searched and compared."""

    def block(entries):
        lines = (f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in entries.items())
        return "{\n" + ",\n".join(lines) + "\n}"

    parts = (f"{json.dumps(name)}: {block(entries)}" for name, entries in sections.items())
    path.write_text("{\n" + ",\n".join(parts) + "\n}\n", encoding="utf-8")


def _read(inputs, **options):
    """The project, with its file of priors named from the folder `inputs`, so that no whole path is stored."""
    project = bigmacs.read(inputs / "project.toml", **options)
    cores = [
        dataclasses.replace(core, settings=dataclasses.replace(core.settings, priors="priors.json"))
        if core.settings.priors
        else core
        for core in project.cores
    ]
    return dataclasses.replace(project, cores=tuple(cores))


def _align(project):
    """With a starting guess, the one table that a project file cannot give."""
    first, *others = project.cores
    guessed = dataclasses.replace(first, initial_ages=bigmacs.Ages([0.1, 0.9], [3.5, 24.5]))
    return bigmacs.align(dataclasses.replace(project, cores=(guessed, *others)))


@contextlib.contextmanager
def _checkpoint_copied_midway(kept):
    """Gives a path for an unbroken run's checkpoint, and copies that to `kept` after round `_SAVED_ROUND`."""
    save, saves = sagpr.Checkpoint.save, []

    def save_and_keep(checkpoint, *state):
        saves.append(save(checkpoint, *state))
        if len(saves) == _SAVED_ROUND:
            shutil.copyfile(checkpoint.path, kept)

    with tempfile.TemporaryDirectory() as scratch, mock.patch.object(sagpr.Checkpoint, "save", save_and_keep):
        yield Path(scratch) / kept.name


def record_plain_runs(folder, names=tuple(plain.PROFILES)):
    """Write a checkpoint of each run of `plain`, and the draws and the profile that the unbroken run ends with."""
    folder.mkdir()
    for name in names:
        with _checkpoint_copied_midway(folder / f"{name}.checkpoint.npz") as checkpoint:
            fit = plain.run(plain.PROFILES[name](), checkpoint)
        draws = {signal: alignment.draws.numpy() for signal, alignment in fit.alignments.items()}
        np.savez(folder / f"{name}.npz", mean=fit.profile.mean.numpy(), sigma=fit.profile.sigma.numpy(), **draws)


def _record_signal_fit(file):
    """Save a fit of signals with two channels, and return what it holds."""
    fit = sagpr.align_signals(
        {str(number): plain.channels(number) for number in range(3)},
        sampler=sagpr.SamplerSettings(draws=50, learning_draws=10, max_iterations=1),
        errors={"1": 0.03},
        anchors={"middle": {"0": 5.0, "1": 5.7}},
    )
    fit.save(file)
    return stored.contents(stored.of_signal_fit(fit))


def record(folder):
    """Write a release's surface, and the files that it stores, into the new `folder`."""
    folder.mkdir()
    inputs = _write_inputs(folder / "inputs").parent
    with contextlib.chdir(inputs):
        results = {stored.ALIGNED: _align(_read(inputs))}
    for run, (cores, arguments) in stored.STACKS.items():
        with _checkpoint_copied_midway(folder / f"{run}.checkpoint.npz") as checkpoint:
            results[run] = bigmacs.build_stack(_read(inputs, core=cores), checkpoint=checkpoint, **arguments)
    for run, result in results.items():
        (folder / run).mkdir()
        with tempfile.TemporaryDirectory() as scratch:
            shutil.copyfile(result.save(Path(scratch) / run, report=False) / "results.nc", folder / run / "results.nc")
    np.savez(folder / "published_draws.npz", **stored.published_draws(inputs))
    record_plain_runs(folder / "plain")
    # From the results in memory, so that what is expected owes nothing to the code that saves and loads.
    held = {run: stored.contents(dataclasses.replace(result, timings={})) for run, result in results.items()}
    _write_json(folder / "contents.json", held | {"signal_fit": _record_signal_fit(folder / "signal_fit.npz")})
    _write_json(folder / "surface.json", {name: part() for name, part in surface.PARTS.items()})


if __name__ == "__main__":
    (release,) = sys.argv[1:]
    print("Recording", *(Path(package.__file__).parent for package in (bigmacs, sagpr, surface.experiments.config)))
    record(stored.HERE / release)
