"""Parse files into sheets of cells. `detect` chooses the format; `depth_tables` and `age_tables` find the headers."""
