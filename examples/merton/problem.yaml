problem:
  simulator: model.py:simulate
  noise_dim: 3
  scalars: [drift, sigma, intensity, jump_mean, jump_std]
  bounds:
    sigma: [0, null]
    intensity: [0, 1]  # jumps a day
    jump_std: [0, null]

data:
  path: observed.csv
