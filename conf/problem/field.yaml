# -div(a grad u) = 1, where log a is a sum of cosines whose coefficients c vary from row to row.
defaults:
  - /law@default_law: modes  # gives way to law=NAME
  - _self_

name: field
model: ana_cli.models.field
parameters: [c, noise]  # noise is the standard deviation of a measurement
scalars: []
distributions: [c]
shapes: {c: 20}  # the number of modes
values: {c: null, noise: 0.0}
bounds: {c: [null, null], noise: [0, null]}
init: {c: null, noise: null}
options:
  dimension: 1  # of space: 1 or 2
  sensors: null  # a count, or a list of places; by default one for each column of the file, or 25
  nodes: null  # interior nodes along a side; by default 103, or 11 in two dimensions
  amplitude: 0.5  # a mode of frequency f has the size amplitude / (1 + f)^decay
  decay: 1.0
outcome: vector
synthetic_size: 2000
