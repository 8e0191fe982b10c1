# @package _global_
run: experiments.cores.shared_delta_r.run
# How many cores the share is chosen on. As many others score it.
cores: 120
