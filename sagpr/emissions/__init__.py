"""Likelihoods: how observations follow from the latent value at their position."""
