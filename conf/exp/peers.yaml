# @package _global_
defaults:
  - override /profile: se

run: experiments.toys.peers.run

kinds: [async, async_random, outliers, heteroscedastic, partial]
# Random problems of each kind.
problems: 20
figures: true

sampler:
  learning_draws: 40
loop:
  max_rounds: 20
