"""Profiles: the mean and variance of an observation along the latent axis, which the signals share."""
