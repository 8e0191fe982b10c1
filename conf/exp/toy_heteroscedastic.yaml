# @package _global_
defaults:
  - signals
  - override /profile: se

toy: heteroscedastic

# This example has no outliers. The usual 0.05 would take the noise's own tails for them, and narrow the band.
profile:
  outlier_prior: 0.01
