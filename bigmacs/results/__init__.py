"""What a run found, and the questions that can be put to it. Nothing here samples or writes."""
