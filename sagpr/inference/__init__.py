"""Samplers of one signal's alignment: two smoothers, and Metropolis-Hastings to refine their paths."""
