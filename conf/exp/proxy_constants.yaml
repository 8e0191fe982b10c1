# @package _global_
run: experiments.proxies.constants.run
# A folder with targets/, or the folder above it.
data: null
# How many simulated cores, and how many pairs of published targets, the constants are fitted on.
cores: 24
