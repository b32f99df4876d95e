problem:
  simulator: model.py:step
  state: {log_variance: mean}  # it begins at that parameter
  noise_dim: 2
  scalars: [mean, memory, shock]
  bounds:
    memory: [-1, 1]
    shock: [0, null]

data:
  path: returns.csv  # synthetic, in percent: mean -1, memory 0.95, shock 0.25
