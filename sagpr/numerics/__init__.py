"""Tensor helpers, interpolation, and the support for loops that numba compiles."""
