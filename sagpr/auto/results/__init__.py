"""The result of `align_signals`: reading it, plotting it and storing it."""
