# Your own simulator: x = simulate(w, theta[, context]).
name: custom
model: ana_cli.models.custom
simulator: null  # file.py:name or package.module:name
noise_dim: null  # standard normal draws in one row of w
backend: torch  # or numpy
context: null  # previous for a series, or a list of covariate columns
scalars: []
distributions: []
shapes: {}  # the length of each vector parameter
integers: []  # scalars that are whole numbers
values: {}
bounds: {}
init: {}
options:
  start: null  # first value of a synthetic series
outcome: any
synthetic_size: 1000
