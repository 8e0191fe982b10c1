"""Real signals with landmarks: read a set, align it by each method, and score how well the landmarks match."""
