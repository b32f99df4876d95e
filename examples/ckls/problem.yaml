problem:
  simulator: model.py:simulate
  noise_dim: 1
  context: previous
  scalars: [kappa, tau, sigma, gamma]
  bounds:
    kappa: [0, null]
    tau: [0, null]
    sigma: [0, null]
    gamma: [0, 2]

data:
  path: observed.csv
