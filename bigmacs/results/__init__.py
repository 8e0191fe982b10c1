"""The results of a run, and the summaries that they give. Nothing here samples or writes."""
