problem:
  name: option
  model: ana_cli.models.option
  simulator: null
  noise_dim: null
  backend: torch
  context: null
  parameters:
  - sigma
  - spot
  - strike
  - rate
  - maturity
  - paths
  scalars:
  - sigma
  distributions: []
  shapes: {}
  integers: []
  values:
    sigma: 0.2
    spot: 100.0
    strike: 100.0
    rate: 0.05
    maturity: 1.0
    paths: 100
  bounds:
    sigma:
    - 0
    - null
    spot:
    - 0
    - null
    strike:
    - 0
    - null
    rate:
    - null
    - null
    maturity:
    - 0
    - null
    paths:
    - null
    - null
  init:
    sigma: null
    spot: null
    strike: null
    rate: null
    maturity: null
    paths: null
  law: null
  default_law: null
  options: {}
  outcome: number
  synthetic_size: 100
  synthetic_dt: null
data:
  path: null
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
solved:
  max_iterations: 200
  components: null
  simulations: null
alternating:
  max_iterations: 5000
  batch_size: 256
  discriminator_steps: 5
  generator_steps: 1
  learning_rate: 0.001
  discriminator_learning_rate: 0.001
  stabilise: true
  absolute_output: false
plots: false
resume: null
checkpoint_seconds: 5.0
time_limit: null
import_path: null
