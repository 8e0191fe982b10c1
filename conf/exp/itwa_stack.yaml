# @package _global_
defaults:
  - override /model: matlab

run: experiments.cores.published_stack.run
figures: true
folder: ITWA
# The stack is scored up to this age (ka).
oldest: 50
