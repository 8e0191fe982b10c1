# @package _global_
run: experiments.cores.holdout.run
figures: true
# The folder of the data. Unset, it is looked for as docs/experiments.md says.
data: null
stack: DNEA
# The models that the part folds compares. The other parts score `model`.
models: [continuous, matlab, paper]
# Some of dated, sites, thickness, next_date, d18o, folds, long, density, simulated and large_stack. Unset, all that
# the data allow.
parts: null
