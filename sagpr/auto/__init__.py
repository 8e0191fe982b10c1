"""`align_signals`: signals given as arrays or tables, aligned under a model that is chosen from the data."""
