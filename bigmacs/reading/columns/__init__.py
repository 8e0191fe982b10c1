"""Tools for all readers of named columns: finding a column, its unit, its errors, and each row's depth and core."""
