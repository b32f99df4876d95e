problem:
  simulator: model.py:step
  backend: numpy
  state: {healthy: 761, ill: 2}
  noise_dim: 5
  scalars: [beta, gamma]  # infections and recoveries, for each ill pupil and day
  values:
    pupils: 763
  bounds:
    beta: [0, null]
    gamma: [0, null]

data:
  path: in_bed.csv  # influenza in an English boarding school, 1978 (British Medical Journal)
  column: in_bed
