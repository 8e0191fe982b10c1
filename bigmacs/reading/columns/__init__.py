"""What a table means: which column holds what, in which unit, and for which core."""
