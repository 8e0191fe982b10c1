"""The banded smoother, for an `IncrementTransition` and a likelihood with AR(1) residuals."""
