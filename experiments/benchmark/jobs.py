"""The benchmark's jobs. Each takes the `data` folder, and returns its scores, with `seconds` if only a part is timed.

`python -m experiments.benchmark.jobs NAME [DATA]` runs one job and prints its scores as JSON.
"""

import functools
import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

import bigmacs
from bigmacs import simulation
from experiments.cores import atlantic, common, coverage, published_stack
from experiments.cores.long_records import LR04_AGES, distance_from_published, long_record
from experiments.toys.problems import KINDS
from sagpr.runtime.lazy import rare_garbage_collection

Metrics = dict[str, Any]
# The paper's algorithm as it stands: 500 particles, and 500 sweeps over every path.
PAPER_SAMPLER = {"sampler.smoother": "particle", "sampler.particles": 500, "sampler.sweeps": 500}


def _saved(result: bigmacs.Result) -> bigmacs.Result:
    with tempfile.TemporaryDirectory() as folder:
        result.save(Path(folder) / "out", report=False)
    return result


def _timed(work: Callable[[], bigmacs.Result]) -> tuple[bigmacs.Result, float]:
    began = time.perf_counter()
    return work(), time.perf_counter() - began


def dated_core(data: str | None) -> Metrics:
    """Time dating each of the 120 test cores by radiocarbon alone: the mean CPU time, without imports."""
    from experiments.cores import dated  # It imports torch, which an experiment's job has no need to wait for.

    cores, align = dated.panel_cores(common.study_data(data, "dated")), bigmacs.align
    began = time.process_time()
    for core in cores:
        align(core)
    return {"seconds": (time.process_time() - began) / len(cores), "cores": len(cores)}


def dense_core(data: str | None, model: str, settings: dict[str, Any] | None = None) -> Metrics:
    """Time aligning GeoB9508-5 to DNEA with 1,000 draws, without imports, and compare with its published ages."""
    core, align = next(core for core in common.published_run("DNEA").cores if core.name == "GeoB9508-5"), bigmacs.align
    result, seconds = _timed(lambda: align(core, "DNEA", model=model, settings=settings))
    published = common.published_table("DNEA_both_stack/ages/GeoB9508-5.txt")
    return {"seconds": seconds, **common.against_table(result[core.name], published)}


def profile_round(data: str | None, solver: str) -> Metrics:
    """Time one M-step of the DNEA profile on 100 draws, hyperparameters included, after a warm-up step."""
    from bigmacs.model import stack_profile
    from bigmacs.runs.preparation import prepare
    from sagpr import Workers, align_all
    from sagpr.numerics.tensors import seeded

    job = prepare(common.published_run("DNEA"), "DNEA", "matlab", 0, {"sampler.draws": 100, "profile.solver": solver})
    assert job.stack is not None
    profile = stack_profile.starting_profile(job.signals, job.stack, job.settings)
    latent, values = align_all(job.signals, profile, job.settings.sampler).pooled()
    profile.m_step(latent[:4], values, seeded(0), Workers())
    began = time.perf_counter()
    profile.m_step(latent, values, seeded(1), Workers())
    seconds = time.perf_counter() - began
    age, mean, sigma = (each.cpu().numpy() for each in (profile.grid, profile.mean, profile.sigma))
    rebuilt = bigmacs.Stack("rebuilt", age, mean, sigma)
    return {"seconds": seconds, "rms": common.against_stack(rebuilt, bigmacs.Stack.named("DNEA"), 140)["rms"]}


def dnea(data: str | None, model: str) -> Metrics:
    """Stack the authors' six DNEA cores, and return the rms distance (‰) from their stack and the number of rounds."""
    result = _saved(bigmacs.build_stack(common.published_run("DNEA"), model=model))
    return {"rms": published_stack.scores(result, "DNEA", 140)["stack"]["rms"], "rounds": len(result.changes)}


def atlantic_c14(data: str | None, model: str) -> Metrics:
    """Date the 25 cores of Atlantic_C14, and return the median distance (kyr) from the MATLAB program's ages."""
    runs = common.study_data(data, "runs")
    result = _saved(bigmacs.align(runs / "Atlantic_C14", model=model))
    return {"median_distance": atlantic.scores(result, runs, "Atlantic_C14")["median_distance"]}


def long_records(data: str | None, names: tuple[str, ...]) -> Metrics:
    """Align long records to LR04 from their end ages. Returns each one's median distance (kyr) from published ages."""
    records = [long_record(common.study_data(data, "long"), name) for name in names]
    result = _saved(bigmacs.align([core for core, _ in records], "LR04"))
    return {core.name: distance_from_published(result[core.name], published) for core, published in records}


def long_stack(data: str | None) -> Metrics:
    """Stack all the long records from LR04. Returns its correlation with LR04, its rounds, and if it converged."""
    folder = common.study_data(data, "long")
    cores = [long_record(folder, path.stem)[0] for path in sorted(folder.glob("*.tsv")) if path.stem != "INDEX"]
    result = _saved(bigmacs.build_stack(cores, "LR04", progress=True))
    return {
        "correlation": common.against_stack(common.built(result), bigmacs.Stack.named("LR04"), 2600)["correlation"],
        "cores": len(result.age_models),
        "rounds": len(result.changes),
        "converged": result.converged,
        "fit_badly": [note.core for note in result.notes if "fits the stack badly" in note.message],
    }


def simulated_stack(data: str | None) -> Metrics:
    """Stack 224 simulated cores (2.7 Myr, 100,000 points), and score the ages and the stack against the truth."""
    result, truth, cores = coverage.large_stack(bigmacs.Settings())
    _saved(result)
    stack = common.against_stack(common.built(result), truth, 2700)
    ages = common.against_truth(result, cores)
    return {**ages, "stack_rms": stack["rms_without_offset"], "rounds": len(result.changes)}


def scaling(data: str | None, cores: int = 3, values: int = 200, span: float = 200) -> Metrics:
    """Time five serial rounds of stacking simulated cores (4 cm/kyr), each with `values` δ18O back to `span` ka."""
    from bigmacs.model import stack_profile  # noqa: F401

    rng = np.random.default_rng(0)
    truth = simulation.true_stack(1.2 * span, rng)
    shape: dict[str, Any] = {"span": (2, span), "rate": 0.04, "values": values, "end_errors": (2, 5)}
    made = [simulation.simulate_core(f"simulated-{number}", truth, rng, **shape) for number in range(cores)]
    inputs, start = [each.core for each in made], simulation.rough_stack(truth)
    rounds = {"loop.max_rounds": 5}
    result, seconds = _timed(lambda: bigmacs.build_stack(inputs, start, settings=rounds, executor="serial"))
    return {"seconds": seconds, "error": common.against_truth(result, made)["error"]}


def experiment(data: str | None, name: str) -> Metrics:
    """Run the experiment `name` in a subprocess, as a user would, figures included."""
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "experiments.run", f"+exp={name}", f"out={folder}"]
        subprocess.run(command, check=True, stdout=sys.stderr)
    return {}


JOBS: dict[str, Callable[[str | None], Metrics]] = {
    "dated_core": dated_core,
    "dense_core": functools.partial(dense_core, model="matlab"),
    "dense_core_default": functools.partial(dense_core, model="continuous"),
    "dense_core_literal": functools.partial(dense_core, model="matlab", settings=PAPER_SAMPLER),
    "profile_markov": functools.partial(profile_round, solver="markov"),
    "profile_gpytorch": functools.partial(profile_round, solver="gpytorch"),
    "dnea": functools.partial(dnea, model="matlab"),
    "dnea_default": functools.partial(dnea, model="continuous"),
    "atlantic": functools.partial(atlantic_c14, model="matlab"),
    "atlantic_default": functools.partial(atlantic_c14, model="continuous"),
    "dsdp607": functools.partial(long_records, names=LR04_AGES[:1]),
    "odp982": functools.partial(long_records, names=LR04_AGES[1:2]),
    "other_lr04_records": functools.partial(long_records, names=LR04_AGES[2:]),
    "long_stack": long_stack,
    "simulated_stack": simulated_stack,
    "scaling_base": scaling,
    "scaling_depths": functools.partial(scaling, values=2000),
    "scaling_cores": functools.partial(scaling, cores=30),
    "scaling_span": functools.partial(scaling, span=2000, values=2000),
    **{name: functools.partial(experiment, name=name) for name in ("dnea_stack", *(f"toy_{toy}" for toy in KINDS))},
}

if __name__ == "__main__":
    with rare_garbage_collection():  # As the commands run.
        print(json.dumps(JOBS[sys.argv[1]](sys.argv[2] if len(sys.argv) > 2 else None)))
