"""Priors on alignments: how the latent value moves from one position to the next."""
