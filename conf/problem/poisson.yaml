# -(a u')' = 1: the place mu of the dip varies from row to row, and its width sigma is unknown.
defaults:
  - /law@default_law: normal  # gives way to law=NAME
  - _self_

name: poisson
model: ana_cli.models.poisson
parameters: [mu, sigma, noise]  # noise is the standard deviation of a measurement
scalars: [sigma]
distributions: [mu]
values: {mu: null, sigma: 0.1, noise: 0.0}
bounds: {mu: [null, null], sigma: [0, null], noise: [0, null]}
init: {mu: null, sigma: null, noise: null}
options:
  nodes: null  # interior nodes; by default one for each column of the file, or else 100
  sensors: null  # places in (0, 1), one for each column; by default every node
outcome: vector
synthetic_size: 2000
