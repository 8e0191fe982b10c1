# `settings` holds every field of bigmacs.settings.Settings at its default. `--cfg job` prints them.
defaults:
  - settings
  - model: continuous
  - sampler: auto
  - profile: ou
  - executor: auto
  - _self_
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none

# The experiment's function, `run(config, out) -> summary`. Each file in exp/ sets it.
run: null
# The folder to write. Unset, a new one under outputs/.
out: null
overwrite: false

# The experiment alone writes files, so Hydra's own are turned off or sent to a temporary folder.
hydra:
  output_subdir: null
  job:
    name: experiments
    chdir: false
  run:
    dir: .
  sweep:
    dir: ${scratch:}
  help:
    header: "Run one experiment: python -m experiments.run +exp=NAME out=DIR seed=N\n"
