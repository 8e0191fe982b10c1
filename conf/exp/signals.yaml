# @package _global_
defaults:
  - override /profile: auto

run: experiments.toys.experiment.run

# A folder of two-column text files. The first by name sets the latent axis.
signals: null
# Their decimal mark, where a number such as 1,234 leaves it open.
decimal: null
# Which of the paper's toy problems this is, if any.
toy: null
# Whether they cover the same range or overlap in part: same, partial, or auto for the evidence to choose.
overlap: auto
figures: true

# Your own classes, each given by `_target_` and its arguments.
transition: {}
emission: {}
profile_class: {}

sampler:
  learning_draws: 30
  max_iterations: 1
loop:
  min_rounds: 2
  max_rounds: 20
