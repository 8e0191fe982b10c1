# @package _global_
defaults:
  - override /profile: matern52

run: experiments.toys.experiment.run

# A folder of two-column text files. The first by name sets the latent axis.
signals: null
# Their decimal mark, where a number such as 1,234 leaves it open.
decimal: null
# Which of the paper's toy problems this is, if any.
toy: null
figures: true

# Your own classes, each given by `_target_` and its arguments.
transition: {}
emission: {}
profile_class: {}

sampler:
  learning_draws: 40
loop:
  max_rounds: 20
