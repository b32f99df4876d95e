# du = conductivity u'' dt + noise dW on (0, 1). A row is one experiment.
name: heat
model: ana_cli.models.heat
parameters: [conductivity, noise]
scalars: [conductivity, noise]
distributions: []
values: {conductivity: 0.1, noise: 0.2}
bounds: {conductivity: [0, null], noise: [0, null]}
init: {conductivity: null, noise: null}
options:
  places: [0.2, 0.4, 0.6, 0.8]
  times: [0.1, 0.4, 1.0]  # a row lists every place at the first time, then the next
  amplitude: 1.0  # u(0, x) = amplitude sin(pi x)
  modes: 12  # stepped exactly; the finer ones are lumped together
outcome: vector
synthetic_size: 500
