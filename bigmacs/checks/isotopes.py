"""Re-exports `LIGHTEST_BENTHIC` of `bigmacs.evidence.d18o`."""

from bigmacs.evidence.d18o import LIGHTEST_BENTHIC  # noqa: F401
