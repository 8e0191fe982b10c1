# @package _global_
run: experiments.proxies.temperatures.run
# A folder with records.csv and dates.csv, or the folder above it. docs/experiments.md describes it.
data: null
