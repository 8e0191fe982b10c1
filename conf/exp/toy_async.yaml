# @package _global_
defaults:
  - signals
  - override /profile: se

toy: async
