"""Readers of the files that cores are compared with: stacks, calibration curves and proxy targets."""
