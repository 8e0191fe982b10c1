"""The banded smoother, for an `IncrementTransition` and a likelihood with AR(1) residuals."""

from sagpr.inference.banded.ffbs import affordable_spacing, sample_banded

__all__ = ["affordable_spacing", "sample_banded"]
