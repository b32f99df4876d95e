problem:
  simulator: model.py:solve
  backend: blackbox
  observe: model.py:observe
  noise_dim: 9  # one for each sensor
  distributions: [k]
  shapes:
    k: 3
  values:
    noise: 0.0005

data:
  path: pressures.csv  # synthetic: k[0] has two modes, at -0.3 and 0.3

budget: 1000
