"""Calls that overlap in several threads give the draws of serial ones, and leave the process as it was."""

import contextlib
import copy
import gc
import logging
import subprocess
import sys
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import dask.config
import gpytorch
import numpy as np
import openpyxl
import peaky
import pytest
import threadpoolctl
import torch
from matplotlib.figure import Figure
from released.stored import HERE, STACKED_CORES

import bigmacs
from bigmacs.plots.look import save_figure
from sagpr.learnable import maximise
from sagpr.profiles.solvers.base import Prior
from sagpr.profiles.solvers.variational import VariationalSolver
from sagpr.runtime import lazy
from sagpr.runtime.executors.dask import DaskPool, private_cluster
from sagpr.runtime.process_state import ignoring_warnings
from sagpr.runtime.threads import one_thread

# Seconds until a wait counts as a deadlock.
PATIENCE = 120
PROJECT = HERE / "3e7842a" / "inputs" / "project.toml"


def in_new_thread(function):
    with ThreadPoolExecutor(1) as thread:
        return thread.submit(function).result()


def process_state():
    return {
        "torch": (torch.get_num_threads(), in_new_thread(torch.get_num_threads)),
        "blas": {pool["num_threads"] for pool in threadpoolctl.threadpool_info() if pool["user_api"] == "blas"},
        "filters": list(warnings.filters),
        "dask": copy.deepcopy(dask.config.config),
        "logging": [handler.level for handler in logging.getLogger("distributed").handlers],
        "gc": gc.get_threshold(),
        "gpytorch": (
            gpytorch.settings.min_variance.value(torch.float64),
            gpytorch.settings.lazily_evaluate_kernels.on(),
        ),
    }


@pytest.fixture(autouse=True)
def several_cores():
    """With one thread to start from, a count that is left at 1 could not be seen."""
    before = torch.get_num_threads()
    torch.set_num_threads(3)
    # Set from another thread, since threadpoolctl lets none but the setter change a limit while that thread lives.
    limit = in_new_thread(lambda: threadpoolctl.threadpool_limits(2, user_api="blas"))
    yield
    in_new_thread(limit.restore_original_limits)
    torch.set_num_threads(before)


def interleave(call, exclusive=False):
    """Run `call(pause)` in two threads, which each pause inside it. The first in is the first out.

    Returns the state of the process while only the second is inside. An `exclusive` call may keep the second waiting.
    """
    inside, go_on = [threading.Event(), threading.Event()], [threading.Event(), threading.Event()]

    def run(number):
        try:
            call(lambda: (inside[number].set(), go_on[number].wait(PATIENCE)))
        finally:
            inside[number].set()

    with ThreadPoolExecutor(2) as threads:
        futures = []
        for number in range(2):
            futures.append(threads.submit(run, number))
            assert inside[number].wait(1 if exclusive and number else PATIENCE) or exclusive
        try:
            go_on[0].set()
            futures[0].result(PATIENCE)
            return process_state()
        finally:
            go_on[1].set()
            futures[1].result(PATIENCE)


def test_each_thread_computes_on_one_core_and_no_other_thread_notices():
    before, counts = process_state(), []

    def call(pause):
        with one_thread():
            pause()
            counts.append(torch.get_num_threads())
        counts.append(torch.get_num_threads())

    assert interleave(call) == before == process_state()
    assert counts == [1, 3, 1, 3]


def test_overlapping_searches_leave_blas_its_threads():
    def call(pause):
        x = torch.nn.Parameter(torch.ones(1, dtype=torch.float64))
        maximise(lambda: pause() and -x.square().sum(), [x])

    before = process_state()
    interleave(call)
    assert process_state() == before


def test_overlapping_solvers_leave_gpytorchs_settings_as_they_were():
    def call(pause):
        class Pausing(gpytorch.kernels.RBFKernel):
            def forward(self, x1, x2, diag=False, **options):
                if diag and x1.ndim == 3:  # The variances at the data, which it asks for under settings of its own.
                    pause()
                return super().forward(x1, x2, diag=diag, **options)

        latent = torch.linspace(-1, 1, 5, dtype=torch.float64)[None]
        solver = VariationalSolver(Prior(Pausing(), (0.1, 1.0)), latent, latent)
        solver.condition(latent[0], torch.ones_like(latent), torch.ones_like(latent, dtype=torch.bool))

    call(int)  # Its first use imports modules, which add their own filters.
    before = process_state()
    interleave(call, exclusive=True)
    assert process_state() == before


def test_overlapping_imports_leave_the_garbage_collector_as_it_was(monkeypatch):
    monkeypatch.setattr(lazy.lazy_loader, "attach_stub", lambda *_: (lambda pause: pause(), None, None))
    before, (load, *_) = process_state(), lazy.attach("package", "file")
    assert interleave(load)["gc"] > before["gc"]
    assert process_state() == before


def test_dask_is_configured_until_the_last_cluster_closes():
    def call(pause):
        with private_cluster("127.0.0.1") as cluster, contextlib.closing(DaskPool()) as pool:
            pool._connect(cluster)
            pause()

    call(int)  # Its first use imports modules, which add their own defaults.
    before, during = process_state(), interleave(call)
    assert during["dask"]["distributed"]["worker"]["use-file-locking"] is False
    assert during["dask"]["distributed"]["admin"]["large-graph-warning-threshold"] == "1TB"
    assert set(during["logging"]) <= {logging.ERROR}
    assert process_state() == before


def test_overlapping_figures_and_workbooks_leave_the_filters_as_they_were(tmp_path, monkeypatch):
    book, load, own = openpyxl.Workbook(), openpyxl.load_workbook, threading.local()
    for row in ("depth (m)", "d18O"), (0.1, 3.1), (0.2, 3.5), (0.3, 4.0):
        book.active.append(row)
    book.save(tmp_path / "K7.xlsx")
    bigmacs.read(tmp_path / "K7.xlsx")
    monkeypatch.setattr(openpyxl, "load_workbook", lambda *given, **named: own.pause() and load(*given, **named))

    def read(pause):
        own.pause = pause
        bigmacs.read(tmp_path / "K7.xlsx")

    def save(pause):
        figure = Figure()
        figure.savefig = lambda *_, **__: pause()
        save_figure(figure, tmp_path / "figure")

    before = process_state()
    for call in read, save:
        assert len(interleave(call)["filters"]) == len(before["filters"]) + 1
        assert process_state() == before


def test_only_the_warnings_that_match_are_ignored():
    with warnings.catch_warnings(record=True, action="always") as caught:
        with ignoring_warnings("Glyph"), ignoring_warnings(module="openpyxl"):
            warnings.warn("Glyph 1", stacklevel=1)
            warnings.warn_explicit("A style", UserWarning, "styles.py", 1, "openpyxl.styles")
            warnings.warn("Left out", stacklevel=1)
        warnings.warn("Glyph 2", stacklevel=1)
    assert [str(each.message) for each in caught] == ["Left out", "Glyph 2"]


def test_overlapping_runs_give_the_draws_of_serial_ones_and_change_nothing():
    project = bigmacs.read(PROJECT, core=STACKED_CORES)

    def cores(**arguments):
        return lambda: [model.draws for model in bigmacs.align(project, **arguments).age_models.values()]

    def signals(seed):
        traces = [peaky.trace(0), peaky.trace(1)]
        return lambda: [each.draws.numpy() for each in peaky.align(traces, seed=seed).alignments.values()]

    runs = [cores(seed=1), cores(seed=2, executor="auto"), cores(model="matlab"), signals(1), signals(2)]
    serial, before, start = [run() for run in runs], process_state(), threading.Barrier(len(runs))
    with ThreadPoolExecutor(len(runs)) as threads:
        overlapping = list(threads.map(lambda run: (start.wait(PATIENCE), run())[1], runs))
    np.testing.assert_equal(overlapping, serial)
    assert process_state() == before


def test_the_first_calls_of_a_process_may_come_from_several_threads():
    script = """
import concurrent.futures, gc, bigmacs, sagpr
names = [(bigmacs, "align"), (sagpr, "align_signals"), (bigmacs, "build_stack"), (sagpr, "load"), (bigmacs, "read")]
before = gc.get_threshold()
with concurrent.futures.ThreadPoolExecutor(len(names)) as threads:
    assert all(map(callable, threads.map(lambda pair: getattr(*pair), names)))
assert gc.get_threshold() == before
"""
    subprocess.run([sys.executable, "-c", script], check=True, timeout=5 * PATIENCE)
