# @package _global_
run: experiments.cores.demo_stack.run
figures: true
cores: 5
