# @package _global_
defaults:
  - override /profile: se

run: experiments.toys.peers.run

kinds: [async, async_random, outliers, heteroscedastic, partial]
# Random problems of each kind.
problems: 20
figures: true

sampler:
  learning_draws: 30
  max_iterations: 1
loop:
  min_rounds: 2
  max_rounds: 20
