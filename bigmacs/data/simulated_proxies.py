"""Re-exports of `bigmacs.simulation`."""

from bigmacs.simulation import *  # noqa: F403
