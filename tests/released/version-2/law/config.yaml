problem:
  name: poisson
  model: ana_cli.models.poisson
  simulator: null
  noise_dim: null
  backend: torch
  context: null
  parameters:
  - mu
  - sigma
  - noise
  scalars:
  - sigma
  distributions:
  - mu
  shapes: {}
  integers: []
  values:
    mu: null
    sigma: 0.1
    noise: 0.0
  bounds:
    mu:
    - null
    - null
    sigma:
    - 0
    - null
    noise:
    - 0
    - null
  init:
    mu: null
    sigma: null
    noise: null
  law: null
  default_law:
    name: normal
    family: normal
    mean: 0.3
    std: 0.1
  options:
    nodes: 10
    sensors: null
  outcome: vector
  synthetic_size: 2000
  synthetic_dt: null
data:
  path: null
  size: 200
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
