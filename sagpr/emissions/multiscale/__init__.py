"""A likelihood for observations that are coherent with a profile only in some frequency bands."""
