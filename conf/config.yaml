# Choose with NAME=CHOICE, as in `ana-train problem=poisson loss=kl`. Later entries win.
defaults:
  - settings  # every key with its default, from ana_cli/settings.py
  - problem: cir
  - law: null  # the true distribution behind synthetic data
  - method: solved
  - loss: wgan
  - optimizer: lbfgs
  - experiment: null  # a preset of any of the above
  - recipe: null  # `paper` is its literal networks, rates, batches and lengths
  - launcher: null  # follows hydra/launcher=NAME, with our settings for that launcher
  - _self_
  - override hydra/hydra_logging: none
  - override hydra/job_logging: none

hydra:
  # A folder named by the clock gets a suffix if it is taken: -2, -3, ...
  run:
    dir: outputs/${now:%Y-%m-%d}/${now:%H-%M-%S}
  sweep:
    dir: outputs/${now:%Y-%m-%d}/${now:%H-%M-%S}
    subdir: ${hydra.job.num}
  output_subdir: null  # a run folder keeps its own resolved config
  job:
    name: ana-train
    chdir: false
