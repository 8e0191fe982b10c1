# @package _global_
defaults:
  - override /model: matlab

run: experiments.cores.atlantic.run
figures: true
# The folder of the data. Unset, it is looked for as docs/experiments.md says.
data: null
# Atlantic_C14 or Atlantic_d18O.
folder: Atlantic_C14
