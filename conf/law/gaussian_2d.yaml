# @package _global_
# Only sigma^2 enters the Poisson problem, so the law is that of (mu, |sigma|).
problem:
  scalars: []
  distributions: [mu, sigma]
  values: {sigma: null}
  law:
    name: gaussian_2d
    parameters: [mu, sigma]
    family: joint_normal
    mean: [0.3, 1.0]
    covariance: [[0.1, -0.05], [-0.05, 0.1]]
    absolute: [sigma]
