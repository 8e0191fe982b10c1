"""The particle smoother of the paper, for any transition."""
