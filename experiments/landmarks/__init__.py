"""Real signals with landmarks (known matching features): align a set by each method, and score the landmarks."""
