problem:
  simulator: model.py:simulate
  backend: numpy
  trajectory: true
  noise_dim: 8
  scalars: [beta, gamma]  # infections and recoveries, for each ill pupil and day
  values:
    pupils: 763
    first_ill: 2
  bounds:
    beta: [0, null]
    gamma: [0, null]

data:
  path: in_bed.csv  # influenza in an English boarding school, 1978 (British Medical Journal)
  column: in_bed
