"""The experiments. Run one with `python -m experiments.run +exp=NAME`."""
