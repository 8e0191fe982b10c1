# @package _global_
run: experiments.proxies.time_scales.run
# How many simulated cores of each kind. Each has a target of its own.
cores: 100
