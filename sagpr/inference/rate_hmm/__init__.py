"""The smoother for a `HiddenRateTransition`, which also integrates over a signal's unknowns."""
