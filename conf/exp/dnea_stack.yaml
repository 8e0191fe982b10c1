# @package _global_
defaults:
  - override /model: paper

run: experiments.cores.dnea_stack.run
figures: true
