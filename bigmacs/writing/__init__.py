"""A result's files: netCDF, which also loads, tables, LiPD and metrics, in a folder that is written atomically."""
