"""Bytes to tables of cells, whatever they hold. `detect` chooses the format, and `grid` finds the header."""
