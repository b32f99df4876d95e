# @package _global_
# The first two of three shares.
problem:
  scalars: []
  distributions: [mu, sigma]
  values: {sigma: null}
  law:
    name: dirichlet_123
    parameters: [mu, sigma]
    family: dirichlet
    alpha: [1.0, 2.0, 3.0]
