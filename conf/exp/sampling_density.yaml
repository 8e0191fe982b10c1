# @package _global_
run: experiments.cores.sampling_density.run
