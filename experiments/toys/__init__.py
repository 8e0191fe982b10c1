"""The toy examples of the paper, and the same job on any folder of signals."""
