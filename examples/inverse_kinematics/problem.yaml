problem:
  simulator: model.py:simulate
  noise_dim: 3
  distributions: [t1, t2, t3, t4]
  bounds:
    t1: [-3.14159, 3.14159]
    t2: [-3.14159, 3.14159]
    t3: [-3.14159, 3.14159]
    t4: [-3.14159, 3.14159]

data:
  path: observed.csv
