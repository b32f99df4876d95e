# @package problem.law
# Independent entries of a vector: the second has two modes, and the others are standard normal.
name: modes
family: independent
marginals:  # the last serves every further entry
  - {family: normal, mean: 0.0, std: 1.0}
  - {family: mixture, weights: [0.4, 0.6], means: [-1.1, 0.75], stds: [0.45, 0.35]}
  - {family: normal, mean: 0.0, std: 1.0}
