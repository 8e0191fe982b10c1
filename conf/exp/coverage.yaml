# @package _global_
run: experiments.cores.coverage.run
cores: 100
models: [continuous, matlab, paper]
