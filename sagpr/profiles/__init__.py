"""Profiles: the pattern along the latent axis that the signals share."""
