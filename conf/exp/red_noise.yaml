# @package _global_
run: experiments.proxies.red_noise.run
# How many trials of noise alone, and how many with a signal.
cores: 24
