# @package _global_
run: experiments.cores.holdout.run
figures: true
# The folder of the data. Unset, it is looked for as docs/experiments.md says.
data: null
stack: DNEA
models: [continuous, matlab, paper]
