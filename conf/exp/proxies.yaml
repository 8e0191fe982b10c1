# @package _global_
run: experiments.proxies.cases.run
# A folder with targets/ and cases/, or the folder above it. docs/experiments.md describes it.
data: null
figures: true
