"""Tensor helpers, interpolation, modes among draws, and the support for loops that numba compiles."""
