# @package _global_
run: experiments.benchmark.table.run
# One job or a list of them. Unset, all.
jobs: null
# The folder that holds runs/ and long/. Unset, it is looked for as docs/experiments.md says.
data: null
