"""Plain signals, each a column of positions and a column of values, aligned with defaults chosen from the data."""
