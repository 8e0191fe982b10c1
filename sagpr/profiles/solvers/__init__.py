"""Two solvers of the sparse variational GP, behind one interface."""
