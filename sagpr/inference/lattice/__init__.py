"""The lattice smoother, for transitions that depend on the increment alone."""
