problem:
  simulator: model.py:simulate
  noise_dim: 2
  distributions: [t1, t2]
  bounds:
    t1: [-5, 5]
    t2: [-5, 5]

data:
  path: observed.csv
