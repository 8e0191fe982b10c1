"""Open the executor that the settings name: none, local processes, Dask, or Dask on SLURM."""

import contextlib
import importlib
import tempfile
from collections.abc import Iterator
from concurrent.futures import Executor
from types import ModuleType
from typing import Any

import loky

from sagpr.settings import ExecutorSettings

# Seconds of work at which processes repay the time and the 0.4 GB that each spends on importing torch.
_WORTH_PROCESSES = 25.0
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")


def _optional(name: str) -> ModuleType:
    try:
        return importlib.import_module(name)
    except ImportError:
        raise ImportError(
            'This executor needs Dask: install the package with its extra, as in pip install ".[dask]"'
        ) from None


def slurm_cluster(settings: ExecutorSettings) -> Any:
    """A dask-jobqueue cluster with no jobs yet. Its `job_script()` is what would be submitted."""
    return _optional("dask_jobqueue").SLURMCluster(
        job_name="sagpr",
        cores=settings.cores,
        processes=settings.cores,
        memory=settings.memory,
        walltime=settings.walltime,
        queue=settings.queue,
        account=settings.account,
        job_script_prologue=[f"export {name}={value}" for name, value in _ONE_THREAD.items()],
        scheduler_options={"dashboard": False, "dashboard_address": "127.0.0.1:0", "host": settings.host},
    )


@contextlib.contextmanager
def open_executor(settings: ExecutorSettings, size: float) -> Iterator[Executor | None]:
    """The executor, or None for this process. `size` is roughly the job's seconds in one process."""
    workers = settings.workers or loky.cpu_count()
    if settings.kind == "serial" or (settings.kind == "auto" and (workers == 1 or size < _WORTH_PROCESSES)):
        yield None
    elif settings.kind in ("auto", "processes"):
        # Unlike the standard pool, loky does not run the caller's script again, so it needs no `__main__` guard.
        # It takes a worker that has grown by 300 MB for a leak, and restarts it. One long signal needs more.
        pool = loky.ProcessPoolExecutor(workers, env=_ONE_THREAD | {"LOKY_MAX_MEMORY_LEAK_SIZE": "2e9"})
        try:
            yield pool
        finally:
            pool.shutdown(kill_workers=True)
    else:
        distributed = _optional("distributed")
        with contextlib.ExitStack() as stack:
            cluster = settings.address
            if settings.kind == "slurm":
                cluster = jobs = stack.enter_context(slurm_cluster(settings))
                jobs.scale(jobs=settings.workers or 1)
            elif cluster is None:
                local = distributed.LocalCluster(
                    n_workers=workers,
                    threads_per_worker=1,
                    host="127.0.0.1",
                    dashboard_address=None,
                    scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
                    local_directory=stack.enter_context(tempfile.TemporaryDirectory()),
                )
                cluster = stack.enter_context(local)
            client = stack.enter_context(distributed.Client(cluster, set_as_default=False))
            yield client.get_executor(pure=False)
