# @package _global_
# The first two of three shares: uniform on a triangle.
problem:
  scalars: []
  distributions: [mu, sigma]
  values: {sigma: null}
  law:
    name: dirichlet_111
    parameters: [mu, sigma]
    family: dirichlet
    alpha: [1.0, 1.0, 1.0]
