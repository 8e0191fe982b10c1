"""Inference for one signal: the smoothers, Metropolis-Hastings on their paths, and Monte Carlo EM."""
