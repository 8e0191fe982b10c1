"""Re-exports `Project` of `bigmacs.cores`."""

from bigmacs.cores import Project  # noqa: F401
