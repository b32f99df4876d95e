problem:
  simulator: model.py:simulate
  noise_dim: 8
  distributions: [t1, t2, t3, t4, t5]
  bounds:
    t1: [-5, 5]
    t2: [-5, 5]
    t3: [-5, 5]
    t4: [-5, 5]
    t5: [-5, 5]

data:
  path: observed.csv
