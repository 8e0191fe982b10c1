"""What BIGMACS gives to SA-GPR: priors, likelihoods, a core as a signal, its starts, and the stack as a profile."""
