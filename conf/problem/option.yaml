# Monte Carlo prices of a European call, each the discounted mean of `paths` payoffs.
name: option
model: ana_cli.models.option
parameters: [sigma, spot, strike, rate, maturity, paths]
scalars: [sigma]
distributions: []
values: {sigma: 0.2, spot: 100.0, strike: 100.0, rate: 0.05, maturity: 1.0, paths: 100}
bounds:
  sigma: [0, null]
  spot: [0, null]
  strike: [0, null]
  rate: [null, null]
  maturity: [0, null]
  paths: [null, null]
init: {sigma: null, spot: null, strike: null, rate: null, maturity: null, paths: null}
outcome: number
synthetic_size: 100
