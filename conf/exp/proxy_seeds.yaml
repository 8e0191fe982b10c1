# @package _global_
run: experiments.proxies.seeds.run
# The folder that holds temperatures/ and proxies/. Unset, it is looked for as docs/experiments.md says.
data: null
# How many seeds are compared.
seeds: 6
