"""The same seed gives the same draws wherever the work runs, also when a worker dies."""

import concurrent.futures
import multiprocessing
import os
import signal
import sys

import distributed
import numpy as np
import pytest
import tiny
import torch

import sagpr
from sagpr.executors import open_executor, slurm_cluster

SAMPLER, LOOP = sagpr.SamplerSettings(draws=50, learning_draws=20, max_iterations=2), sagpr.LoopSettings(max_rounds=2)


def run(workers=None, fuse=None):
    class Mortal(sagpr.StudentEmission):
        """Local, as in a notebook. The first of our own worker processes to reach it kills itself."""

        def m_step(self, latent, profile):
            if fuse is not None and os.getpid() != parent and not fuse.exists():
                fuse.touch()
                os.kill(os.getpid(), signal.SIGKILL)
            super().m_step(latent, profile)

    parent, positions, rng = os.getpid(), np.linspace(0, 3, 30), np.random.default_rng(0)
    signals = [
        sagpr.Signal(name, sagpr.GammaTransition(1.0), Mortal(positions, tiny.simulate(positions, False, 1.0, rng)[1]))
        for name in "abc"
    ]
    fit = sagpr.align_and_rebuild(
        signals, sagpr.GaussianProcessProfile(tiny.PROFILE), SAMPLER, LOOP, seed=3, workers=workers
    )
    return torch.cat([fit.profile.mean, *(each.draws.flatten() for each in fit.alignments.values())])


@pytest.fixture(scope="module")
def expected():
    return run()


def test_local_processes_with_one_killed(expected, tmp_path):
    with sagpr.Workers(sagpr.ExecutorSettings(kind="processes", workers=2)) as workers:
        assert torch.equal(run(workers, tmp_path / "fuse"), expected)
    assert (tmp_path / "fuse").exists()


def test_a_pool_of_your_own_under_spawn(expected):
    with concurrent.futures.ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        assert torch.equal(run(sagpr.Workers(pool)), expected)


def test_a_dask_scheduler_and_two_worker_processes_with_one_killed(expected, tmp_path):
    with sagpr.Workers(sagpr.ExecutorSettings(kind="dask", workers=2)) as workers:
        address = workers._executor._client.scheduler.address
        with distributed.Client(address, set_as_default=False) as client:
            pids = client.run(os.getpid)
        assert len(set(pids.values()) - {os.getpid()}) == 2
        assert all(each.startswith("tcp://127.0.0.1:") for each in (address, *pids))
        with sagpr.Workers(sagpr.ExecutorSettings(kind="dask", address=address)) as joined:
            assert torch.equal(run(joined, tmp_path / "fuse"), expected)
    assert (tmp_path / "fuse").exists()


def test_small_jobs_stay_in_this_process():
    for size, pooled in ((1, False), (1000, True)):
        with open_executor(sagpr.ExecutorSettings(workers=2), size) as executor:
            assert (executor is not None) == pooled


def test_the_slurm_job_script():
    settings = sagpr.ExecutorSettings(
        kind="slurm", cores=4, memory="8GiB", walltime="02:30:00", queue="short", account="ocean", host="127.0.0.1"
    )
    with slurm_cluster(settings) as cluster:
        script = cluster.job_script()
    for line in ("--cpus-per-task=4", "--mem=8G", "-t 02:30:00", "-p short", "-A ocean"):
        assert f"#SBATCH {line}\n" in script
    for words in ("export OMP_NUM_THREADS=1", sys.executable, "tcp://127.0.0.1:", "--nthreads 1", "--nworkers 4"):
        assert words in script


def test_progress_is_one_line_a_stage_in_a_log_and_a_bar_in_a_terminal(capsys, monkeypatch):
    assert sagpr.Workers(progress=True).map([int] * 5, "Round 2") == [0] * 5
    log = capsys.readouterr().err
    assert log.startswith("Round 2: 5 done")
    assert log.count("\n") == 1
    assert "\r" not in log
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    sagpr.Workers(progress=True).map([int] * 5, "Round 2")
    assert "0/5 done" in capsys.readouterr().err
