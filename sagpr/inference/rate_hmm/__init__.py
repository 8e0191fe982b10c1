"""The smoother for a `HiddenRateTransition`: a hidden Markov model (HMM), summed over a signal's unknowns."""
