problem:
  name: custom
  model: ana_cli.models.custom
  simulator: models.py:batch
  command: null
  directory: null
  observe: null
  noise_dim: null
  backend: rng
  context: null
  trajectory: false
  burn_in: 0
  group: null
  weights: null
  censored: null
  summaries: null
  parameters: null
  scalars:
  - a
  - b
  distributions: []
  covariance: null
  shapes: {}
  integers: []
  values: {}
  bounds:
    b:
    - 0
    - null
  init: {}
  law: null
  default_law: null
  options:
    start: null
  outcome: any
  synthetic_size: 1000
  synthetic_dt: null
  state: {}
  priors:
    a:
      family: normal
      mean: 0
      std: 5
    b:
      family: lognormal
      mu: 0
      sigma: 1
data:
  path: few.csv
  size: null
  seed: 0
  column: null
  columns: null
  sheet: null
  start: null
  end: null
  dt: null
  unit: auto
  shift: 0.0
  date_column: null
  date_order: auto
  decimal: auto
  separator: auto
  encoding: null
  header: null
  missing: []
  rows: null
method: solved
loss: wgan
optimizer: lbfgs
device: cpu
seed: 0
threads: 1
entropy: 0.0
checks: true
bootstrap: 0
replicate: 0
starts: 1
budget: 1500
retries: 1
reuse: null
posterior: false
solved:
  max_iterations: 200
  components: null
  simulations: null
alternating:
  max_iterations: 5000
  batch_size: 512
  discriminator_steps: 1
  generator_steps: 1
  learning_rate: 0.004
  discriminator_learning_rate: 0.003
  stabilise: true
  absolute_output: false
plots: false
resume: null
checkpoint_seconds: 5.0
time_limit: null
import_path: null
workers: null
scheduler: null
run_time_limit: null
