"""Where the work runs and how it is kept: workers, executors, threads, files and checkpoints."""
