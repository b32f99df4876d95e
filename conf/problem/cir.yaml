# dr = kappa (tau - r) dt + sigma sqrt(r) dW, with rates as fractions and time in years.
name: cir
model: ana_cli.models.cir
context: previous
parameters: [kappa, tau, sigma]
scalars: [kappa, tau, sigma]
distributions: []
values: {kappa: 0.5, tau: 0.06, sigma: 0.08}
bounds: {kappa: [0, null], tau: [0, null], sigma: [0, null]}
init: {kappa: null, tau: null, sigma: null}
options:
  scheme: auto  # milstein, or exact where rates come near zero; or euler
  alpha: 0.5  # Milstein's weight on the old rate in the drift; 1 is explicit
  substeps: null  # by default from the time step and the speed of reversion
  start: null  # first synthetic rate; by default tau
  starts: null  # [low, high]: separate synthetic steps, each from a uniform start
outcome: rate
synthetic_size: 4001  # 4,000 steps
synthetic_dt: 0.01
