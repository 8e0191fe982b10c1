# @package _global_
defaults:
  - override /profile: auto

run: experiments.landmarks.experiment.run

# A folder with <set>.csv (signal,position,value) and <set>_landmarks.csv (signal,landmark,position).
data: null
# Which of its sets. Unset, all.
sets: null
# Whether to run DBA and SRVF, where they are installed.
peers: true
figures: true

# The defaults of sagpr.align_signals.
sampler:
  learning_draws: 30
  max_iterations: 1
loop:
  min_rounds: 2
  max_rounds: 20
