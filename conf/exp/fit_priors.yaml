# @package _global_
run: experiments.cores.fit_priors.run
# A folder of dated cores. Unset, it is looked for as docs/experiments.md says.
data: null
# The share of the sites that are scored instead of fitted on; in a folder with a panel, that panel's. With 0, none.
held_back: 0.33
