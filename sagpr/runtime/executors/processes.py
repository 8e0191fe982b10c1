"""Worker processes on this machine."""

from concurrent.futures import BrokenExecutor, Executor

import loky

from sagpr.runtime.executors.base import ONE_THREAD, Pool


class ProcessPool(Pool):
    """A pool of up to `most` worker processes. Tasks run in this process until `fewest` workers can be used."""

    def __init__(self, most: int, fewest: int = 1) -> None:
        super().__init__(cores=most)
        self.backlog = 4 * most
        self._most, self._fewest, self._started = most, fewest, 0
        self._processes: loky.ProcessPoolExecutor | None = None

    def executor_for(self, tasks: int) -> Executor | None:
        wanted = min(tasks, self._most)
        if wanted > self._started and wanted >= self._fewest:
            self.close()  # Only loky's one global pool can grow.
            # Unlike the standard pool, loky does not run the caller's script again, so it needs no `__main__` guard.
            # It takes a worker that has grown by 300 MB for a leak, and restarts it. One long signal needs more.
            self._processes = loky.ProcessPoolExecutor(wanted, env=ONE_THREAD | {"LOKY_MAX_MEMORY_LEAK_SIZE": "2e9"})
            self._started = wanted
        return self._processes

    def recover(self, error: Exception) -> bool:
        # A killed worker breaks the whole pool.
        if broken := isinstance(error, BrokenExecutor):
            self.close()
        return broken

    def close(self) -> None:
        if self._processes is not None:
            self._processes.shutdown(kill_workers=True)
        self._processes, self._started = None, 0
