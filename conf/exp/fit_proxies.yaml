# @package _global_
run: experiments.proxies.fit.run
# The folder that holds temperatures/ and proxies/. Unset, it is looked for as docs/experiments.md says.
data: null
# How many stretches of published targets are scored beside the temperature records.
cores: 48
# Whether to try the constants of the search for rival alignments, in place of those of the match.
search: false
