"""The models of a core for SA-GPR: priors, likelihoods, the errors added to draws, and stacks as profiles."""
