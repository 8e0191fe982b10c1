# @package _global_
run: experiments.proxies.lag.run
# A folder with targets/, or the folder above it.
data: null
# How many simulated cores, and how many pairs of published targets, are scored.
cores: 48
