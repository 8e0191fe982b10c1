"""What `Workers` asks of the place where tasks run."""

import math
from concurrent.futures import Executor

ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
# How often a pool of processes, or a batch job, is replaced before the run stops.
RESTARTS = 3


class ExecutorError(OSError):
    """A cluster's workers cannot be started, or keep being lost. The message gives the cause."""


class Pool:
    """Workers that start when tasks need them. This base starts none: it has the caller's executor, or no executor.

    Attributes:
        cores: How many a task may use when it runs in this process.
        backlog: How many tasks to submit ahead. Each holds its own copy of what they share, until it has ended.
    """

    backlog = math.inf

    def __init__(self, executor: Executor | None = None, cores: int = 1) -> None:
        self._executor, self.cores = executor, cores

    def executor_for(self, tasks: int) -> Executor | None:
        """Start the workers that so many tasks can use. None means that they run in this process."""
        return self._executor

    def watch(self) -> None:
        """Look after the workers. It is called often while tasks are unfinished, and raises if they never will be."""

    def recover(self, error: Exception) -> bool:
        """Whether the unfinished tasks may be submitted again after this error. It may raise a clearer one."""
        return False

    def close(self) -> None:
        """Stop whatever was started."""
