"""The smoother for a `HiddenRateTransition`: FFBS in a hidden Markov model (HMM) of rate and latent value.

The HMM's n time points are nodes, placed along the signal's N positions. A state is one of G levels and D deviations,
which sum to the log rate, and one of P cells of the latent axis. Each of C candidates, the quadrature points of the
marginalised parameters, has its own HMM. A leap is a step whose increment has a gamma prior in place of a rate.
"""
